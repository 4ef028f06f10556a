function loadPlotly(path) {
  window.orientlabPlotly ??= new Promise((done, fail) => {
    const script = Object.assign(document.createElement("script"), { src: path });
    script.onload = () => done(window.Plotly);
    script.onerror = () => {
      window.orientlabPlotly = null;
      fail(new Error("The plotting library did not load: reload the page."));
    };
    document.head.append(script);
  });
  return window.orientlabPlotly;
}

