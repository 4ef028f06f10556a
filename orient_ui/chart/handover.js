// Streamlit sends a component's script with every element, so each chart has only this, and waits for the rest.
const handover = (window.orientlabCharts ??= {});
handover.show ??= new Promise((offer) => { handover.offer = offer; });

