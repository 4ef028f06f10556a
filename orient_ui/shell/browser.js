// Reports the room that the page has, keeps the visitor's cookie, and gives the keyboard its short ways.

// In pixels of the page at its usual size, which grows with the window.
const USUAL_FONT = 15;
const NARROW = 620;
const RUN = ["lab-run-here", "lab-run", "compare-run", "tune-run"].map((key) => `.st-key-${key} button`);
const SKIPS = {
  "Skip to Run (Ctrl+Enter)": RUN,
  "Skip to the pages": ".st-key-navigation a",
  "Skip to the content": "[data-testid=stMainBlockContainer] :is(button, input, a):not(.st-key-navigation *)",
};

const firstShown = (selector) => [selector].flat().flatMap((part) => [...document.querySelectorAll(part)])
  .find((element) => element.getClientRects().length && !element.disabled);

function measure() {
  const scale = parseFloat(getComputedStyle(document.documentElement).fontSize) / USUAL_FONT;
  const width = document.querySelector("[data-testid=stMain]").offsetWidth / scale;
  return {
    narrow: width < NARROW,
    phone: innerWidth <= 768,
    scale: Math.round(10 * scale) / 10,
  };
}

function addShortWays() {
  const bar = Object.assign(document.createElement("nav"), { className: "skips", ariaLabel: "Short ways" });
  for (const [text, selector] of Object.entries(SKIPS)) {
    const button = bar.appendChild(Object.assign(document.createElement("button"), { textContent: text }));
    button.onclick = () => firstShown(selector)?.focus();
  }
  document.body.prepend(bar);
  document.addEventListener("keydown", (event) => {
    const run = event.key === "Enter" && (event.ctrlKey || event.metaKey) && firstShown(RUN);
    if (!run) return;
    event.preventDefault();
    // Leaving a field sends what was typed in it.
    run.focus();
    setTimeout(() => run.click());
  }, true);
  return bar;
}

export default function ({ data, setStateValue }) {
  if (data.cookie) document.cookie = `${data.cookie}; Max-Age=31536000; Path=/; SameSite=Strict`;
  const shell = (window.orientlabShell ??= { bar: addShortWays() });
  shell.bar.firstChild.hidden = !data.runs;
  const report = () => {
    const screen = measure();
    if (Object.entries(screen).some(([name, value]) => data.screen[name] !== value)) setStateValue("screen", screen);
  };
  shell.watcher?.disconnect();
  shell.watcher = new ResizeObserver(() => {
    // The side bar slides, and only where it ends counts.
    clearTimeout(shell.timer);
    shell.timer = setTimeout(report, shell.timer ? 150 : 0);
  });
  shell.watcher.observe(document.querySelector("[data-testid=stMain]"));
}
