// Asks for the next redraw of a live panel, once the last one has arrived and is painted.

// A request that was lost on its way is repeated after this long.
const PATIENCE = 10000;
// The browser rests for this share of the time that a redraw took over QUICK, which leaves room for the user's clicks.
const REST = 0.5;
const QUICK = 500;

const isPainted = () => !document.querySelector(".chart[data-drawing]");

async function ask(pulse, serial) {
  const isLatest = () => pulse.host.data.serial === serial && pulse.host.parentElement.isConnected;
  const isReady = () => !isLatest() || (isIdle() && isPainted());
  await until(isReady);
  const took = pulse.asked ? performance.now() - pulse.asked : 0;
  await sleep(Math.max(1000 * pulse.host.data.seconds - took, REST * (Math.min(took, PATIENCE) - QUICK)));
  for (await until(isReady); isLatest(); await until(isReady)) {
    pulse.asked = performance.now();
    pulse.host.setTriggerValue("due", serial);
    await sleep(PATIENCE);
  }
}

export default function (host) {
  const pulse = (host.parentElement.orientlabPulse ??= {});
  const isNew = pulse.host?.data.serial !== host.data.serial;
  pulse.host = host;
  if (isNew) ask(pulse, host.data.serial);
}
