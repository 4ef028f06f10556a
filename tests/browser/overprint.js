// The pairs of texts that lie on top of each other.
() => {
  const boxes = [];
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const node = walker.currentNode;
    const parent = node.parentElement;
    const unseen = ".skips, .katex, canvas, #js-plotly-tester, [data-testid=stSliderTickBar], [data-testid=stIconMaterial]";
    if (!node.data.trim() || parent.closest(unseen)) continue;
    if (!parent.checkVisibility({ opacityProperty: true, visibilityProperty: true })) continue;
    const range = document.createRange();
    range.selectNodeContents(node);
    for (const rect of range.getClientRects()) {
      // A line's box is higher than its letters.
      const spare = 0.2 * Math.min(rect.width, rect.height);
      const box = { left: rect.left, right: rect.right, top: rect.top + spare, bottom: rect.bottom - spare };
      for (let up = parent; up; up = up.parentElement) {
        if (getComputedStyle(up).overflow === "visible" || up.matches("[data-testid=stMain]")) continue;
        const edge = up.getBoundingClientRect();
        box.left = Math.max(box.left, edge.left);
        box.right = Math.min(box.right, edge.right);
        if (up.matches("[data-testid=stMain] *")) {
          box.top = Math.max(box.top, edge.top);
          box.bottom = Math.min(box.bottom, edge.bottom);
        }
      }
      // The side bar scrolls under its Run button, which hides it.
      const layer = parent.closest("[class*='-action'], [data-testid=stSidebar]");
      boxes.push({ ...box, layer, text: node.data.trim(), owner: parent.closest("text") ?? node });
    }
  }
  const share = (a, b, low, high) => Math.min(a[high], b[high]) - Math.max(a[low], b[low]) > 1.5;
  return boxes.flatMap((a, place) => boxes.slice(0, place)
    .filter((b) => a.owner !== b.owner && a.layer === b.layer && share(a, b, "left", "right") && share(a, b, "top", "bottom"))
    .map((b) => `${a.text} | ${b.text}`));
}
