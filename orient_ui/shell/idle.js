// What the scripts that follow this one in a module need to know of the app.

const app = () => document.querySelector(".stApp");
const isConnected = () => app().dataset.testConnectionState === "CONNECTED";
const isIdle = () => isConnected() && app().dataset.testScriptState === "notRunning";
const sleep = (milliseconds) => new Promise((done) => setTimeout(done, milliseconds));

async function until(condition) {
  do await sleep(30); while (!condition());
}

