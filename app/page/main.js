// Ties the form, the JSON and the service together. The JSON text is what gets sent.
import { calibrationView } from "./calibration.js";
import { byId, element } from "./dom.js";
import { Form } from "./form.js";
import { dotted, pretty } from "./format.js";
import { release } from "./plots.js";
import { pricesView } from "./prices.js";
import * as service from "./service.js";

const json = byId("json");
const results = byId("results");
const form = new Form(byId("fields"), (request) => setText(pretty(request)));
let route;
let running;

const say = (text) => (byId("status").textContent = text);

function parsed() {
  try {
    return JSON.parse(json.value);
  } catch {
    return null; // The service says what is wrong with it, and where.
  }
}

function showCurl() {
  byId("curl").textContent = service.curl(route, json.value, !byId("key-field").hidden);
  byId("copy").textContent = "Copy";
}

function setText(text) {
  json.value = text;
  showCurl();
}

const showForm = () => form.show(parsed(), route !== "/calibrate");

function showResults(views) {
  release(results);
  results.replaceChildren(...views.filter(Boolean));
  results.classList.remove("stale");
}

function clearErrors() {
  byId("errors").replaceChildren();
  document.querySelectorAll(".error").forEach((node) => node.replaceChildren());
  document.querySelectorAll("[aria-invalid]").forEach((node) => node.removeAttribute("aria-invalid"));
}

function placeFor(status, loc) {
  if (status === 401) {
    byId("key-field").hidden = false;
    showCurl();
    const text = byId("key").value ? "The service did not accept this key." : "This service needs an API key.";
    return { control: byId("key"), message: byId("key-error"), text };
  }
  if (loc[0] !== "body") return undefined;
  const field = form.fieldFor(loc.slice(1));
  if (field) return field;
  byId("editor").open = true;
  return { control: json, message: byId("json-error"), prefix: loc.length > 1 ? `${dotted(loc.slice(1))}: ` : "" };
}

function showErrors({ status, detail }) {
  const places = detail.map(({ loc, msg }) => {
    const place = placeFor(status, loc);
    if (!place) return void byId("errors").append(element("p", {}, msg));
    place.message.append(`${place.prefix ?? ""}${place.text ?? msg}\n`);
    place.control.setAttribute("aria-invalid", "true");
    return place;
  });
  places.find(Boolean)?.control.focus();
}

function onProgress({ stage, fraction }) {
  byId("progress").value = fraction;
  say(`${stage[0].toUpperCase()}${stage.slice(1)}: ${Math.round(fraction * 100)}%`);
}

async function run() {
  running?.abort();
  const mine = (running = new AbortController());
  const request = parsed();
  clearErrors();
  results.classList.add("stale");
  byId("cancel").disabled = false;
  onProgress({ stage: "sending", fraction: 0 });
  let outcome = "Done.";
  try {
    const reply = await service.post(route, json.value, { key: byId("key").value.trim(), signal: mine.signal, onProgress });
    showResults(route === "/calibrate" ? calibrationView(reply) : pricesView(reply, route, request));
  } catch (error) {
    outcome = mine.signal.aborted ? "Cancelled." : "Not done.";
    if (error instanceof service.Refused) showErrors(error);
    else if (!mine.signal.aborted) byId("errors").append(element("p", {}, `No reply from the service: ${error.message}`));
  }
  if (running !== mine) return;
  say(outcome);
  byId("progress").value = outcome === "Done." ? 1 : 0;
  if (document.activeElement === byId("cancel")) byId("run").focus();
  byId("cancel").disabled = true;
}

function load(example) {
  route = example.route;
  byId("route").textContent = `POST ${route}`;
  setText(pretty(example.request));
  showForm();
  showResults([]);
  run();
}

async function copyCurl() {
  getSelection().selectAllChildren(byId("curl"));
  // The clipboard is there only on a secure origin; elsewhere the text is left selected.
  const copied = await navigator.clipboard?.writeText(byId("curl").textContent).then(() => true, () => false);
  byId("copy").textContent = copied ? "Copied" : "Selected";
}

const examples = await service.examples();
byId("example").append(...examples.map(({ name, title }) => element("option", { value: name }, title)));
byId("example").addEventListener("change", (event) => load(examples[event.target.selectedIndex]));
byId("request").addEventListener("submit", (event) => {
  event.preventDefault();
  run();
});
byId("cancel").addEventListener("click", () => running.abort());
byId("copy").addEventListener("click", copyCurl);
json.addEventListener("input", () => {
  showForm();
  showCurl();
});
json.addEventListener("keydown", (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && run());
load(examples[0]);
