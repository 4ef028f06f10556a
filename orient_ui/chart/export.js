// Save a plot as a picture for a paper, or its data as a table. This follows chart.js in one module.

const PAPER = { "@text": "#1a1a1a", "@background": "#ffffff", "@accent": "#0b6fb0", "@muted": "#666b73" };
const PNG_SCALE = 3;
const SIZE_LIMITS = [200, 3000];
const CURVES = { width: 640, height: 380 };
// The room that an entry of a legend takes, in points.
const LEGEND = { key: 50, letter: 6, row: 20 };
const DASHES = ["solid", "2px,2px", "8px,3px", "8px,3px,2px,3px", "14px,4px", "2px,6px"];
// What the viewer has changed on the screen, and expects to see in the file.
const VIEWPOINT = /^([xy]axis|scene)\d*$/;

function saveFile(view, ending, blob) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob) });
  link.download = `${view.data.filename}.${ending}`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

// On the page, curves are small and share a legend or have none. In a file the legend needs room beside theirs.
function exportSize(view) {
  const { clientWidth: width, clientHeight: height } = view.plot;
  if (view.exportSize || !view.figure.legendInFiles) return view.exportSize ?? { width, height };
  const entries = [...view.figure.data, ...(view.figure.layout.shapes ?? [])].filter(({ name }) => name);
  const wide = Math.max(width, CURVES.width);
  const longest = Math.max(0, ...entries.map(({ name }) => LEGEND.key + LEGEND.letter * name.length));
  const rows = Math.ceil(entries.length / Math.max(1, Math.floor(wide / longest)));
  return { width: wide, height: Math.max(height, CURVES.height) + LEGEND.row * rows };
}

// A picture cannot reach the page's fonts, so it carries them. Other letters have other widths, and collide.
async function fontStyle(families) {
  const family = families.split(",")[0].replaceAll(/["']/g, "").trim();
  const faces = [...document.styleSheets].flatMap((sheet) => [...sheet.cssRules]
    .filter((rule) => rule instanceof CSSFontFaceRule && rule.style.fontFamily.replaceAll('"', "") === family)
    .map(async (rule) => {
      const source = rule.style.getPropertyValue("src").match(/url\("?([^")]+)/)[1];
      const file = await (await fetch(new URL(source, sheet.href ?? location.href))).blob();
      const reader = new FileReader();
      await new Promise((done) => { reader.onload = done; reader.readAsDataURL(file); });
      return rule.cssText.replace(/src:[^;]+;/, `src: url(${reader.result});`);
    }));
  return `<style>${(await Promise.all(faces)).join("")}</style>`;
}

// Faint curves may share a colour, and nobody can point at them in a file.
function inLegend(trace, place) {
  const line = trace.opacity < 1 ? { ...trace.line, dash: DASHES[place % DASHES.length] } : trace.line;
  return { ...trace, line, showlegend: Boolean(trace.name) };
}

async function pictureText(view) {
  const theme = { ...readTheme(view.root), ...PAPER };
  theme.font = `${theme.font.split(",")[0]}, "Source Sans 3", "Source Sans Pro", Arial, sans-serif`;
  const figure = parseFigure(view.source, theme);
  const { data, layout } = atFrame(figure, view.frame);
  for (const [name, shown] of Object.entries(view.plot.layout).filter(([key]) => VIEWPOINT.test(key))) {
    const zoom = shown.autorange === false && shown.range && { range: shown.range, autorange: false };
    layout[name] = { ...layout[name], ...zoom, ...(shown.camera && { camera: shown.camera }) };
  }
  // A page may draw one legend for several plots, but a file needs its own.
  const named = figure.legendInFiles ? data.map(inLegend) : data;
  layout.shapes = layout.shapes?.filter(({ legendgroup }) => legendgroup !== "screen");
  const whole = { template: template(theme), ...layout, ...(figure.legendInFiles && { showlegend: true }) };
  const url = await Plotly.toImage({ data: named, layout: whole }, { format: "svg", ...exportSize(view) });
  const style = await fontStyle(theme.font);
  return decodeURIComponent(url.slice(url.indexOf(",") + 1)).replace(/<svg[^>]*>/, (tag) => tag + style);
}

async function canvasOf(url, scale = 1) {
  const image = Object.assign(new Image(), { src: url });
  await image.decode();
  const canvas = Object.assign(document.createElement("canvas"), { width: scale * image.width, height: scale * image.height });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  return canvas;
}

async function savePicture(view, format) {
  const drawing = new Blob([await pictureText(view)], { type: "image/svg+xml" });
  if (format === "svg") return saveFile(view, format, drawing);
  const url = URL.createObjectURL(drawing);
  (await canvasOf(url, PNG_SCALE)).toBlob((blob) => saveFile(view, format, blob));
  URL.revokeObjectURL(url);
}

const plainText = (markup) => new DOMParser().parseFromString(markup ?? "", "text/html").body.textContent;
const listOf = (values) => Array.from(values ?? []);

// The inverse of geometry/sphere.py's projection, about the map's centre.
function onSphere(x, y, [across, up]) {
  const theta = Math.asin((y - up) / Math.SQRT2);
  const longitude = (180 * (x - across)) / (2 * Math.SQRT2 * Math.cos(theta));
  const latitude = (180 / Math.PI) * Math.asin((2 * theta + Math.sin(2 * theta)) / Math.PI);
  return Math.abs(longitude) <= 180.001 ? { "longitude (°)": longitude, "latitude (°)": latitude } : null;
}

// `meta.table` replaces what a trace draws by columns, or by nothing; `meta.centre` marks a Mollweide map.
// `meta.particles` has the number of each point's particle.
function traceRows(trace, layout, series, { table, centre, particles }) {
  const start = { series };
  if (table) {
    const columns = Object.entries(table);
    return (columns[0]?.[1] ?? []).map((_, row) => ({ ...start, ...Object.fromEntries(columns.map(([name, all]) => [name, all[row]])) }));
  }
  const title = (axis) => {
    const text = layout[`${axis}axis${trace[`${axis}axis`]?.slice(1)}`]?.title?.text;
    return text && !text.startsWith("Click to") ? plainText(text) : axis;
  };
  const [across, up] = [title("x"), title("y")];
  const at = (x, y, z, more) => {
    const place = centre ? onSphere(x, y, centre) : { [across]: x, [up]: y };
    return place && !Object.values({ ...place, z }).some(Number.isNaN) ? [{ ...start, ...more, ...place, ...(z !== undefined && { [centre ? "density" : "z"]: z }) }] : [];
  };
  const [x, y, z] = [trace.x, trace.y, trace.z].map(listOf);
  const along = (values, axis, index) => values[index] ?? (trace[`${axis}0`] ?? 0) + index * (trace[`d${axis}`] ?? 1);
  if (z[0]?.length === undefined) return (x.length ? x : y).flatMap((_, row) => at(along(x, "x", row), along(y, "y", row), z[row], particles && { particle: particles[row] }));
  return z.flatMap((cells, row) => listOf(cells).flatMap((cell, column) => (x[0]?.length && typeof x[0] !== "string"
    ? at(x[row][column], y[row][column], cell) : at(along(x, "x", column), along(y, "y", row), cell ?? NaN))));
}

async function pictureRows({ source }, index) {
  const canvas = await canvasOf(source);
  const { data, width, height } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return Array.from({ length: width * height }, (_, at) => (
    { series: `picture ${index + 1}`, column: at % width, row: height - 1 - Math.floor(at / width), grey: data[4 * at + 1] }));
}

// Two series never share a name. A line with no name that ignores the pointer is a grid or an outline,
// and unseen markers are there to be clicked.
function seriesRows(view) {
  const uses = new Map();
  return view.plot._fullData.filter((trace) => trace.visible === true).map((trace) => {
    // Plotly's own copy has made-up names, and lacks an empty table.
    const { meta = {}, name: title } = view.plot.data[trace.index];
    const given = meta.series ?? title;
    const isGrid = !given && trace.mode === "lines" && trace.hoverinfo === "skip";
    if (!meta.table && (isGrid || trace.marker?.opacity === 0)) return [];
    const name = plainText(given || view.data.filename);
    const use = (uses.get(name) ?? 0) + 1;
    const rows = traceRows(trace, view.plot._fullLayout, use > 1 ? `${name} (${use})` : name, meta);
    if (rows.length) uses.set(name, use);
    return rows;
  });
}

async function saveTable(view) {
  const pictures = await Promise.all((view.plot.layout.images ?? []).map(pictureRows));
  const rows = [...seriesRows(view), ...pictures].flat();
  const names = new Set(["series"]);
  rows.forEach((row) => Object.keys(row).forEach((name) => names.add(name)));
  // A spreadsheet must not take a user's text for a formula.
  const cell = (value) => (typeof value === "string" ? `"${value.replace(/^\s*[-=+@]/, "'$&").replaceAll('"', '""')}"` : value ?? "");
  const lines = [[...names], ...rows.map((row) => [...names].map((name) => row[name]))].map((cells) => `${cells.map(cell).join(",")}\n`);
  saveFile(view, "csv", new Blob(["\ufeff", ...lines], { type: "text/csv" }));
}

function save(view, format) {
  (format === "csv" ? saveTable(view) : savePicture(view, format))
    .catch((error) => alert(`The file could not be made: ${error.message}`));
}

function askForSize(view) {
  const dialog = view.root.appendChild(Object.assign(document.createElement("dialog"), { className: "chart-export" }));
  const field = (name, label) => `<label>${label}<input name="${name}" type="number" required
    min="${SIZE_LIMITS[0]}" max="${SIZE_LIMITS[1]}" value="${Math.max(exportSize(view)[name], SIZE_LIMITS[0])}"></label>`;
  dialog.innerHTML = `<form method="dialog"><b>Export this plot</b><div>${field("width", "Width")}${field("height", "Height")}</div>
    <small>There are 96 of these points to an inch, so a journal's column is about 340 wide. A PNG has ${PNG_SCALE} pixels to a point.</small>
    <div><button value="png">PNG</button><button value="svg">SVG</button><button value="csv" formnovalidate>Data as CSV</button>
    <button formnovalidate>Close</button></div></form>`;
  dialog.onclose = () => {
    const { width, height } = dialog.firstChild.elements;
    if (dialog.firstChild.checkValidity() && dialog.returnValue) view.exportSize = { width: Number(width.value), height: Number(height.value) };
    if (dialog.returnValue) save(view, dialog.returnValue);
    dialog.remove();
  };
  dialog.showModal();
}

function exportButtons(view) {
  const { camera, disk, drawrect } = Plotly.Icons;
  const button = (title, icon, click) => ({ name: title, title, icon, click });
  return [
    button("Download as PNG", camera, () => save(view, "png")),
    button("Download as SVG", disk, () => save(view, "svg")),
    button("Export at a chosen size, or as CSV", drawrect, () => askForSize(view)),
  ];
}
