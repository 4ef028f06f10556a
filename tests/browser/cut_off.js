// The texts of plots that reach past their plot's edge.
() => [...document.querySelectorAll(".chart .main-svg text")].filter((text) => {
  const box = text.getBoundingClientRect();
  const edge = text.closest(".chart").getBoundingClientRect();
  return text.textContent.trim() && box.width && (box.left < edge.left - 1.5 || box.right > edge.right + 1.5);
}).map((text) => text.textContent)
