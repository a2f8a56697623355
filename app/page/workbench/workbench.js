// Runs any request, the paper's among them. A form edits its JSON, and that text is what gets sent.
import { button, byId, card, element, fill } from "../common/dom.js";
import { clearErrors, Field } from "../common/field.js";
import { dotted, pretty } from "../common/format.js";
import { Runner } from "../common/runner.js";
import { curl, post } from "../common/service.js";
import { exposureView } from "../views/exposure.js";
import { fitView } from "../views/fit.js";
import { pricesView } from "../views/prices.js";
import { warnings } from "../views/summary.js";
import { bermudanIn } from "./bermudan.js";
import { Form } from "./form.js";

export class Workbench {
  #json = new Field("The request's body", element("textarea", { rows: 18, spellcheck: false, wrap: "off" }));
  #form = new Form(byId("fields"), (request) => this.#setText(pretty(request)));
  #runner = new Runner("Run", (problems) => this.#place(problems));
  #results = byId("results");
  #route;
  #toDesk;

  // `toDesk` takes a fit and a trade to the desk.
  constructor(toDesk) {
    this.#toDesk = toDesk;
    byId("controls").append(this.#runner.node);
    byId("editor").append(this.#json.node);
    byId("request").addEventListener("submit", (event) => {
      event.preventDefault();
      this.run();
    });
    this.#json.control.addEventListener("input", () => this.open(this.#route, this.#json.control.value));
    this.#json.control.addEventListener("keydown", (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && this.run());
    byId("copy").addEventListener("click", copyCurl);
  }

  open(route, text) {
    this.#route = route;
    byId("route").textContent = `POST ${route}`;
    this.#setText(text);
    this.#form.show(this.#parsed(), route.startsWith("/price/"));
  }

  clear() {
    fill(this.#results);
  }

  run() {
    clearErrors(byId("request"));
    this.#results.classList.add("stale");
    this.#showCurl();
    const [route, request] = [this.#route, this.#parsed()];
    return this.#runner.attempt(async (step) => {
      const reply = await post(route, this.#json.control.value, step());
      fill(this.#results, this.#view(route, request, reply));
      this.#results.classList.remove("stale");
    });
  }

  #view(route, request, reply) {
    if (route === "/exposure") return [warnings(reply.warnings), card("Exposure", null, exposureView(reply))];
    if (route !== "/calibrate") return pricesView(reply, route, request);
    const onward = button("Price a Bermudan in this model", () => this.#toDesk({ request, reply }, bermudanIn(reply)), "");
    return [element("div", { className: "actions" }, onward), fitView(reply, request)];
  }

  #parsed() {
    try {
      return JSON.parse(this.#json.control.value);
    } catch {
      return null; // The service says what is wrong with it, and where.
    }
  }

  #setText(text) {
    if (this.#json.control.value !== text) this.#json.control.value = text;
    this.#showCurl();
  }

  #showCurl() {
    byId("curl").textContent = curl(this.#route, this.#json.control.value);
    byId("copy").textContent = "Copy";
  }

  #place(problems) {
    const inBody = problems.filter(({ loc }) => loc[0] === "body");
    for (const { loc, msg } of inBody) {
      const field = this.#form.fieldFor(loc.slice(1));
      if (field) field.complain(msg);
      else this.#json.complain(loc.length > 1 ? `${dotted(loc.slice(1))}: ${msg}` : msg);
    }
    byId("request").querySelector("[aria-invalid]")?.focus();
    return problems.filter((problem) => !inBody.includes(problem)).map(({ msg }) => msg);
  }
}

async function copyCurl() {
  getSelection().selectAllChildren(byId("curl"));
  // The clipboard is there only on a secure origin; elsewhere the text is left selected.
  const copied = await navigator.clipboard?.writeText(byId("curl").textContent).then(() => true, () => false);
  byId("copy").textContent = copied ? "Copied" : "Selected";
}
