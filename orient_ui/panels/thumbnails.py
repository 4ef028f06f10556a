"""A row of small images, each with words for a screen reader."""

from collections.abc import Sequence
from html import escape

import streamlit as st


def show_thumbnails(
    urls: Sequence[str], about: str, captions: Sequence[object] = (), rem: float = 5.3
) -> None:
    """`urls` are data URLs of ours."""
    words = [escape(str(caption)) for caption in captions] or [""] * len(urls)
    figures = (
        f'<figure style="width:{rem}rem"><img src="{url}" alt="{escape(about)}">'
        f"{text and f'<figcaption>{text}</figcaption>'}</figure>"
        for url, text in zip(urls, words, strict=True)
    )
    st.html(f'<div class="thumbnails">{"".join(figures)}</div>')
