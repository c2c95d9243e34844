// What JavaScript adds to pages that work without it: local times, copying, and uploads that show
// their progress and take dropped files.

export const SCRIPT = `
"use strict";
const all = (selector) => document.querySelectorAll(selector);
const make = (tag, properties) => Object.assign(document.createElement(tag), properties);

for (const time of all("time[data-local]")) {
  time.title = time.textContent;
  time.textContent = new Date(time.dateTime)
    .toLocaleString([], { dateStyle: "medium", timeStyle: "medium" });
}

for (const code of all("[data-path] code")) code.prepend(location.origin);
for (const box of navigator.clipboard ? all(".copyable") : []) {
  const button = box.appendChild(make("button", { type: "button", textContent: "Copy" }));
  button.onclick = async () => {
    await navigator.clipboard.writeText(box.querySelector("code").textContent);
    button.textContent = "Copied";
    setTimeout(() => button.textContent = "Copy", 1500);
  };
}

function send(form, file, bar, state) {
  const fields = new FormData(form);
  fields.delete("when_done");
  fields.set("file", file);
  const url = new URL(form.getAttribute("action"), location.href);
  // A form's own file name cannot carry quotes or line breaks.
  if (form.dataset.upload === "linked") url.searchParams.set("name", file.name);
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.upload.onprogress = ({ loaded, total }) => {
      bar.value = loaded / total;
      state.textContent = loaded < total ? Math.floor(100 * bar.value) + "%" : "storing on the grid";
    };
    request.onload = () => (request.status < 300 ? resolve : reject)(request.responseText);
    request.onerror = () => reject("the file cannot be read, or the gateway does not answer");
    request.open("POST", url);
    request.send(fields);
  });
}

for (const form of all("form[data-upload]")) {
  const input = form.querySelector("[type=file]");
  const list = form.appendChild(make("ul", { className: "uploads", ariaLive: "polite" }));
  let queue = Promise.resolve(), waiting = 0, hasFailed = false;
  input.multiple = true;
  for (const hint of form.querySelectorAll("[hidden]")) hint.hidden = false;

  const upload = (files) => {
    if (waiting === 0) hasFailed = false;
    for (const file of files) {
      const name = make("bdi", { textContent: file.name });
      const state = make("span", { className: "muted", textContent: "waiting" });
      const bar = make("progress", { value: 0, ariaLabel: file.name });
      list.appendChild(make("li")).append(name, ": ", state, bar);
      waiting++;
      queue = queue.then(() => send(form, file, bar, state)).then((cap) => {
        Object.assign(bar, { value: 1, className: "good" });
        state.textContent = "stored";
        if (form.dataset.upload === "linked") return;
        const href = "/uri/" + encodeURIComponent(cap) + "?t=info";
        state.append(". ", make("a", { href, textContent: "Keep its cap" }));
      }, (reason) => {
        hasFailed = true;
        bar.remove();
        Object.assign(state, { className: "error", textContent: reason });
      }).then(() => {
        if (--waiting === 0 && !hasFailed && form.dataset.upload === "linked") location.reload();
      });
    }
  };

  form.onsubmit = (event) => {
    event.preventDefault();
    upload([...input.files]);
    input.value = "";
  };
  addEventListener("beforeunload", (event) => waiting > 0 && event.preventDefault());
  for (const type of ["dragover", "dragleave", "drop"]) {
    addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dragging", type === "dragover");
      if (type !== "drop") return;
      form.scrollIntoView({ block: "nearest" });
      upload([...event.dataTransfer.files]);
    });
  }
}
`;
