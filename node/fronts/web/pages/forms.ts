// Forms. Each works without the page's script.

import { type Content, type Html, html } from "./layout.ts";

export function postForm(action: string, ...fields: Content[]): Html {
  return html`<form class="row" method="post" action="${action}">${fields}</form>`;
}

export function textField(name: string, label: string, value = ""): Html {
  return html`
    <input type="text" name="${name}" aria-label="${label}" placeholder="${label}"
      value="${value}" required autocomplete="off" spellcheck="false">
  `;
}

export function checkbox(name: string, label: string): Html {
  return html`<label><input type="checkbox" name="${name}" value="true"> ${label}</label>`;
}

export function button(label: string, look: "primary" | "danger" | "" = ""): Html {
  return html`<button class="${look}">${label}</button>`;
}

export function choice(name: string, label: string, options: Record<string, string>): Html {
  const items = Object.entries(options).map(([value, text]) =>
    html`<option value="${value}">${text}</option>`
  );
  return html`<select name="${name}" aria-label="${label}">${items}</select>`;
}

/** `whenDone` is for a browser that runs no script. */
export function uploadForm(action: string, whenDone: string, kind: "linked" | "unlinked"): Html {
  const formats = { CHK: "Immutable", SDMF: "Mutable (SDMF)", MDMF: "Mutable (MDMF)" };
  const clashes = { false: "Never replace", true: "Replace same name" };
  return html`
    <form method="post" action="${action}" enctype="multipart/form-data" data-upload="${kind}">
      <input type="hidden" name="when_done" value="${whenDone}">
      <div class="row drop">
        <input type="file" name="file" aria-label="File to upload" required>
        <small hidden>or drop files on this page</small>
      </div>
      <div class="row">
        ${choice("format", "Kind of file", formats)}
        ${kind === "linked" && choice("replace", "If the name is taken", clashes)}
        ${button("Upload", "primary")}
      </div>
    </form>
  `;
}
