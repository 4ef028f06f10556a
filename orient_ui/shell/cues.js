// Acts on the cues of a page that has been drawn, and keeps the page in step with the server.

const DOWNLOAD = "[data-testid=stDownloadButton] button";
const PHONE = 768;

// Resolves once the server has drawn the page again, and so has taken in all that was sent before.
async function roundTrip(cues) {
  const trip = (cues.trip = Date.now());
  cues.host.setStateValue("trip", trip);
  await until(() => cues.host.data.trip >= trip && isIdle());
}

// A field's text reaches the server only with the click that leaves it. A file must wait for that.
function holdDownloads(cues) {
  const noteEdit = (event) => { cues.edited ||= event.key !== "Tab" && !event.target.closest?.(DOWNLOAD); };
  ["pointerdown", "keydown", "input"].forEach((kind) => document.addEventListener(kind, noteEdit, true));
  document.addEventListener("click", async (event) => {
    const button = event.target.closest?.(DOWNLOAD);
    if (!button || !event.isTrusted || (isIdle() && !cues.edited && !cues.held)) return;
    event.stopPropagation();
    cues.edited = false;
    cues.held = (cues.held ?? 0) + 1;
    // The field sends its text first.
    await sleep(50);
    await roundTrip(cues);
    cues.held -= 1;
    const twin = [...document.querySelectorAll(DOWNLOAD)].find((other) => other.textContent === button.textContent);
    (button.isConnected ? button : twin)?.click();
  }, true);
}

// The server may have forgotten this tab meanwhile. It then builds the page again from its address.
function redrawOnReconnecting(cues) {
  new MutationObserver(() => isConnected() && roundTrip(cues))
    .observe(app(), { attributeFilter: ["data-test-connection-state"] });
}

function showTop() {
  document.querySelector("[data-testid=stMain]").scrollTo({ top: 0 });
}

function showResult() {
  if (innerWidth > PHONE) return;
  if (!document.querySelector("[data-testid=stExpandSidebarButton]")) {
    document.querySelector("[data-testid=stSidebarCollapseButton] button")?.click();
  }
  showTop();
}

export default function (host) {
  if (!window.orientlabCues) {
    window.orientlabCues = {};
    holdDownloads(window.orientlabCues);
    redrawOnReconnecting(window.orientlabCues);
  }
  const cues = window.orientlabCues;
  for (const [name, act] of Object.entries({ top: showTop, result: showResult })) {
    if (host.data[name] > (cues.host?.data[name] ?? 0)) act();
  }
  cues.host = host;
}
