// The API key. Its field stays hidden until the service asks for one.
import { byId } from "./dom.js";
import { clearErrors, Field, input } from "./field.js";

const field = new Field("API key", input("", { type: "password" }));
const form = byId("key");
form.prepend(field.node);

export const isKeyNeeded = () => !form.hidden;

export const authorization = () => (field.value ? { Authorization: `Bearer ${field.value}` } : {});

export function askForKey() {
  form.hidden = false;
  clearErrors(form);
  field.complain(field.value ? "The service did not accept this key." : "This service needs an API key.");
  field.control.focus();
}

export function onKey(retry) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    clearErrors(form);
    retry();
  });
}
