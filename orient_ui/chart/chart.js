// Streamlit calls `showChart` on each new figure and theme, and its return value on unmounting.

const NEEDS_WEBGL = /3d$|gl$|^(iso)?surface$|^volume$|^cone$/;
const MAX_PICKED = 20000;
const USUAL_FONT = 15;

function readTheme(element) {
  const style = getComputedStyle(element);
  const read = (name) => style.getPropertyValue(`--st-${name}`).trim();
  return {
    "@text": read("text-color"),
    "@background": read("background-color"),
    "@accent": read("primary-color"),
    "@muted": isDark(read("background-color")) ? "#a3a8b0" : "#666b73",
    "@grid": "rgba(134,139,148,0.2)",
    font: read("font"),
  };
}

function isDark(colour) {
  return parseInt(colour.slice(1, 3), 16) < 128;
}

function parseFigure(source, theme) {
  return JSON.parse(source, (key, value) => (typeof value === "string" && /color$/.test(key) && value[0] === "@" ? theme[value] : value));
}

function template(theme) {
  const axis = {
    gridcolor: theme["@grid"], linecolor: theme["@grid"], zeroline: false, automargin: true,
    exponentformat: "power", title: { standoff: 6, font: { size: 13 } },
  };
  const depth = { gridcolor: theme["@grid"], showbackground: false, zeroline: false };
  return { layout: {
    font: { color: theme["@text"], family: theme.font, size: 13 },
    paper_bgcolor: theme["@background"], plot_bgcolor: theme["@background"],
    colorway: ["#1f83c4", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"],
    margin: { l: 10, r: 10, t: 28, b: 10 },
    title: { font: { size: 14 } },
    legend: { bgcolor: "rgba(0,0,0,0)" },
    modebar: { bgcolor: theme["@background"], color: theme["@muted"], activecolor: theme["@accent"] },
    xaxis: axis, yaxis: axis, scene: { xaxis: depth, yaxis: depth, zaxis: depth },
  } };
}

function toolbar(view) {
  const move = view.solid ? ["resetCameraLastSave3d"] : ["zoom2d", "pan2d", "resetScale2d"];
  const select = view.data.pick === "lasso" && !view.solid ? ["lasso2d", "select2d"] : [];
  return [[...select, ...move], exportButtons(view)];
}

function describe(points) {
  return points.slice(0, MAX_PICKED).map((point) => ({
    curve: point.curveNumber, index: point.pointIndex ?? point.pointNumber,
    x: point.x, y: point.y,
    customdata: ArrayBuffer.isView(point.customdata) ? [...point.customdata] : point.customdata ?? null,
  }));
}

function outline(event) {
  const [x, y] = Object.values(event.lassoPoints ?? event.range);
  if (event.lassoPoints) return x.map((value, index) => [value, y[index]]);
  return [[x[0], y[0]], [x[1], y[0]], [x[1], y[1]], [x[0], y[1]]];
}

function listen(view) {
  const { plot } = view;
  plot.on("plotly_click", (event) => {
    if (view.data.pick === "click") view.host.setTriggerValue("click", { points: describe(event.points) });
  });
  plot.on("plotly_selected", (event) => {
    // Redrawing a figure that has a selection reports it again, which must not start another rerun.
    if (view.data.pick !== "lasso" || view.drawing || !(event?.lassoPoints ?? event?.range)) return;
    view.host.setStateValue("lasso", { points: describe(event.points), outline: outline(event) });
  });
  plot.on("plotly_deselect", () => view.data.pick === "lasso" && view.host.setStateValue("lasso", null));
  plot.on("plotly_relayouting", (event) => followCamera(view, event, true));
  plot.on("plotly_relayout", (event) => followCamera(view, event, false));
}

// With `layout.meta` set to "linked cameras", turning one 3D scene turns the others.
async function followCamera(view, event, dragging) {
  const moved = Object.keys(event).find((name) => /^scene\d*\.camera$/.test(name));
  if (!moved || view.following || view.figure.layout?.meta !== "linked cameras") return;
  const layout = view.plot._fullLayout;
  const others = Object.keys(layout).filter((name) => /^scene\d*$/.test(name) && `${name}.camera` !== moved);
  if (dragging) {
    others.forEach((name) => layout[name]._scene.setViewport({ ...layout[name], camera: event[moved] }));
    return;
  }
  view.following = true;
  const changes = Object.fromEntries(others.map((name) => [`${name}.camera`, event[moved]]));
  await window.Plotly.relayout(view.plot, changes).finally(() => { view.following = false; });
}

// A frame lists the attributes that it changes, for the traces that it names or else for the first ones.
function atFrame(figure, index) {
  const frame = figure.frames?.[index];
  const data = [...(figure.data ?? [])];
  frame?.data?.forEach((changes, place) => {
    const trace = frame.traces?.[place] ?? place;
    const marker = changes.marker && { marker: { ...data[trace].marker, ...changes.marker } };
    data[trace] = { ...data[trace], ...changes, ...marker };
  });
  return { data, layout: { ...figure.layout, ...frame?.layout } };
}

function makePlayer(view) {
  const bar = document.createElement("div");
  bar.className = "chart-player";
  bar.innerHTML = '<button type="button">Replay</button><input type="range" min="0" aria-label="Frame"><span></span>';
  const [button, slider, label] = bar.children;
  const halt = () => { clearInterval(view.timer); view.timer = null; button.textContent = "Replay"; };
  const show = (index) => { view.frame = index; schedule(view); };
  slider.oninput = () => { halt(); show(Number(slider.value)); };
  button.onclick = () => {
    if (view.timer) return halt();
    const last = () => view.figure.frames.length - 1;
    if (view.frame >= last()) show(0);
    button.textContent = "Hold";
    view.timer = setInterval(() => (view.frame < last() ? view.drawing || show(view.frame + 1) : halt()), 140);
  };
  view.root.append(bar);
  return { bar, slider, label, halt };
}

function updatePlayer(view) {
  const frames = view.figure.frames ?? [];
  if (frames.length < 2) {
    view.player?.halt();
    view.player?.bar.remove();
    view.player = null;
    return;
  }
  view.player ??= makePlayer(view);
  view.player.slider.max = frames.length - 1;
  view.player.slider.value = view.frame;
  view.player.label.textContent = frames[view.frame].name ?? "";
}

function hasWebGL() {
  window.orientlabWebGL ??= Boolean(document.createElement("canvas").getContext("webgl"));
  return window.orientlabWebGL;
}

// A plot is drawn at its usual size and then magnified, so that its text and marks grow with the page's.
function fit(view) {
  const { height, aspect, leastWidth } = view.data;
  const room = view.root.clientWidth;
  const page = parseFloat(getComputedStyle(document.documentElement).fontSize) / USUAL_FONT;
  const scale = room && leastWidth ? Math.min(page, room / leastWidth) : page;
  const width = Math.floor(room / scale);
  const fitted = aspect && width ? Math.min(height, Math.round(width / aspect)) : height;
  Object.assign(view.plot.style, { width: `${width}px`, height: `${fitted}px`, transform: scale === 1 ? "" : `scale(${scale})` });
  view.frameBox.style.height = `${Math.round(fitted * scale)}px`;
  return { width, height: fitted };
}

async function draw(view) {
  const Plotly = await loadPlotly(view.data.library);
  // The plots that can be seen come first.
  if (!view.plot.on && view.root.getBoundingClientRect().top > innerHeight) {
    await new Promise((done) => (window.requestIdleCallback ? requestIdleCallback(done, { timeout: 1000 }) : done()));
  }
  const theme = readTheme(view.root);
  const size = fit(view);
  if (!size.width || view.gone || !view.latest) return;
  // Plotly widens the ranges of a figure to fit its room, so another room needs the figure as it came.
  const look = `${theme["@text"]} ${size.width}`;
  if (view.source !== view.latest || view.look !== look) {
    view.figure = parseFigure(view.latest, theme);
    if (view.source !== view.latest) view.frame = (view.figure.frames?.length ?? 0) - 1;
    view.source = view.latest;
    view.look = look;
    view.shown = null;
  }
  const state = `${view.frame} ${size.width} ${size.height} ${view.data.pick}`;
  if (view.shown === state) return;
  view.shown = state;
  const { data, layout } = atFrame(view.figure, view.frame);
  if (data.some((trace) => NEEDS_WEBGL.test(trace.type ?? "")) && !hasWebGL()) {
    throw new Error("This view needs WebGL: switch on graphics acceleration in the browser's settings.");
  }
  view.solid = data.some((trace) => NEEDS_WEBGL.test(trace.type ?? "") && !trace.type.endsWith("gl"));
  const mode = view.data.pick === "lasso" && !view.solid && { dragmode: "lasso" };
  const config = { displaylogo: false, showTips: false, modeBarButtons: view.buttons ??= toolbar(view) };
  if (!view.data.toolbar) config.displayModeBar = false;
  const fresh = !view.plot.on;
  await Plotly.react(view.plot, data, { uirevision: "kept", template: template(theme), ...mode, ...layout, ...size }, config);
  if (fresh) listen(view);
  updatePlayer(view);
  view.plot.dataset.draws = Number(view.plot.dataset.draws ?? 0) + 1;
}

// Figures that arrive during a draw are dropped, but for the last, so a slow browser never falls behind.
async function schedule(view) {
  view.stale = true;
  if (view.drawing) return;
  view.drawing = true;
  view.plot.toggleAttribute("data-drawing", true);
  while (view.stale) {
    view.stale = false;
    try {
      await draw(view);
    } catch (error) {
      window.Plotly?.purge(view.plot);
      view.plot.replaceChildren(Object.assign(document.createElement("p"), { textContent: error.message }));
    }
  }
  view.drawing = false;
  view.plot.toggleAttribute("data-drawing", false);
}

function mount(parent) {
  const root = parent.appendChild(document.createElement("div"));
  const frameBox = root.appendChild(Object.assign(document.createElement("div"), { className: "chart-frame", role: "figure" }));
  const view = { root, frameBox, plot: frameBox.appendChild(document.createElement("div")) };
  view.plot.className = "chart";
  view.watcher = new ResizeObserver(() => requestAnimationFrame(() => schedule(view)));
  view.watcher.observe(root);
  return view;
}

function showChart(host) {
  const view = (host.parentElement.orientlabView ??= mount(host.parentElement));
  // Streamlit may reuse one element for another chart.
  if (view.key !== host.key || view.data.pick !== host.data.pick) {
    if (view.plot.on) window.Plotly.purge(view.plot);
    Object.assign(view, { key: host.key, buttons: null, shown: null, exportSize: null });
  }
  if (host.data.figure) Object.assign(view, { latest: host.data.figure, edition: host.data.edition });
  else if (view.edition !== host.data.edition) host.setTriggerValue("missing", true);
  Object.assign(view, { host, data: host.data });
  view.frameBox.ariaLabel = host.data.about;
  fit(view);
  schedule(view);
  return () => {
    if (view.root.isConnected) return;
    view.gone = true;
    view.watcher.disconnect();
    clearInterval(view.timer);
    window.Plotly?.purge(view.plot);
  };
}

export default function ({ data: library }) {
  handover.offer(showChart);
  // If this fails, each chart tries for itself and says so.
  loadPlotly(library).catch(() => null);
}

