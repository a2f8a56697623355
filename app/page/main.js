// Shows the desk or the workbench, as the address says: #paper-caplets names an example request.
import { byId, element } from "./common/dom.js";
import { pretty } from "./common/format.js";
import { onKey } from "./common/key.js";
import { get } from "./common/service.js";
import { Desk } from "./desk/desk.js";
import { Workbench } from "./workbench/workbench.js";

const FIRST_EXAMPLE = "book";
const [examples, setup] = await Promise.all([get("/examples"), get("/desk")]);
const choice = byId("example");

const desk = new Desk(setup, (route, request) => {
  openRequest("workbench", route, request);
  location.hash = "workbench";
});
const workbench = new Workbench((fit, trade) => {
  location.hash = "desk";
  desk.adopt(fit, trade);
});

function openRequest(name, route, request) {
  choice.value = name;
  workbench.open(route, pretty(request));
  workbench.clear();
  workbench.run();
}

function follow() {
  const name = location.hash.slice(1);
  const example = examples.find((other) => other.name === (name === "workbench" && !choice.value ? FIRST_EXAMPLE : name));
  const isDesk = !example && name !== "workbench";
  scrollTo(0, 0);
  [byId("desk-screen").hidden, byId("workbench-screen").hidden] = [!isDesk, isDesk];
  const links = [...document.querySelectorAll("header nav a")];
  const current = links.find(({ hash }) => hash === (isDesk ? "#desk" : location.hash)) ?? byId("to-workbench");
  for (const link of links) link.ariaCurrent = link === current ? "page" : null;
  if (isDesk) desk.open();
  else if (example) openRequest(example.name, example.route, example.request);
}

choice.append(...examples.map(({ name, title }) => element("option", { value: name }, title)));
choice.append(element("option", { value: "workbench", hidden: true }, "A request from the desk"));
choice.value = "";
choice.addEventListener("change", () => (location.hash = choice.value));
addEventListener("hashchange", follow);
onKey(() => (byId("desk-screen").hidden ? workbench.run() : desk.open()));
follow();
