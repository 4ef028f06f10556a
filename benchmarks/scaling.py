"""How time and memory grow from K=1000 to K=10,000, from a map to poses with the default settings."""

import math

from benchmarks.report import Report, in_fresh_process


def main() -> None:
    report = Report("Growth with K")
    (small, small_memory), (large, large_memory) = (
        in_fresh_process(
            "import orient_core.pipeline.warmup; orient_core.pipeline.warmup.warm_up(everything=False)\n"
            f"answer = orient_core.run(k={count}, snr=1 / 32).seconds"
        )
        for count in (1000, 10_000)
    )
    for stage in ("simulate", "detect", "init", "solve"):
        report.note(f"`{stage}` at K=1000 and 10,000", [small[stage], large[stage]], "s")
    report.at_most("Time grows as K to the power", math.log10(sum(large.values()) / sum(small.values())), 2)
    report.note("Peak memory at K=1000", small_memory, "GB")
    report.at_most("Peak memory at K=10,000", large_memory, 4, "GB")
    report.at_most("Memory grows as K to the power", math.log10(large_memory / small_memory), 2)
    report.finish()


if __name__ == "__main__":
    main()
