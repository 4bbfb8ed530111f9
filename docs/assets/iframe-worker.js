// The theme searches in a web worker, which browsers refuse to a page opened from a file. It then
// uses IFrameWorker, if there is one. This runs the worker's script in a hidden frame instead.
window.IFrameWorker = class extends EventTarget {
  constructor(url) {
    super();
    const frame = document.body.appendChild(document.createElement("iframe"));
    frame.hidden = true;
    this.inner = frame.contentWindow;
    this.inner.postMessage = (data) => this.dispatchEvent(new MessageEvent("message", { data }));
    const script = Object.assign(frame.contentDocument.createElement("script"), { src: url });
    this.loaded = new Promise((resolve) => script.addEventListener("load", resolve));
    frame.contentDocument.body.appendChild(script);
  }

  postMessage(data) {
    this.loaded.then(() => this.inner.dispatchEvent(new MessageEvent("message", { data })));
  }
};

if (location.protocol === "file:") window.Worker = window.IFrameWorker;
