// A control with its label, and a place beside it for what is wrong with it.
import { element } from "./dom.js";

let count = 0;

export class Field {
  // `kind` is the class that sets its width.
  constructor(label, control, kind = "") {
    control.id = `field-${++count}`;
    this.label = label;
    this.control = control;
    this.message = element("p", { className: "error", id: `${control.id}-error` });
    control.setAttribute("aria-describedby", this.message.id);
    const words = element("label", { htmlFor: control.id }, label);
    const parts = control.type === "checkbox" ? [control, words] : [words, control];
    this.node = element("div", { className: `field ${kind}` }, parts, this.message);
  }

  get value() {
    return this.control.value.trim();
  }

  complain(text) {
    const lines = new Set([...this.message.textContent.split("\n"), text].filter(Boolean));
    this.message.textContent = [...lines].join("\n");
    this.control.ariaInvalid = "true";
    for (let fold = this.node.closest("details"); fold; fold = fold.parentNode.closest("details")) fold.open = true;
  }

  clear() {
    clearErrors(this.node);
  }
}

export const input = (value = "", properties = {}) => element("input", { value, autocomplete: "off", spellcheck: false, ...properties });

export function clearErrors(container) {
  container.querySelectorAll(".error").forEach((node) => node.replaceChildren());
  container.querySelectorAll("[aria-invalid]").forEach((node) => node.removeAttribute("aria-invalid"));
}
