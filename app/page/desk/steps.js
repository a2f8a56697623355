// The desk's three steps, of which one is on show.
import { byId } from "../common/dom.js";

const tabs = [...byId("tabs").children];
const panelOf = (tab) => byId(tab.getAttribute("aria-controls"));

export function showStep(name) {
  if (byId(name).hidden) scrollTo(0, 0);
  for (const tab of tabs) {
    const isChosen = panelOf(tab).id === name;
    [tab.ariaSelected, tab.tabIndex, panelOf(tab).hidden] = [isChosen, isChosen ? 0 : -1, !isChosen];
  }
}

tabs.forEach((tab, place) => {
  tab.addEventListener("click", () => showStep(panelOf(tab).id));
  tab.addEventListener("keydown", ({ key }) => {
    const next = tabs[place + ({ ArrowLeft: -1, ArrowRight: 1 }[key] ?? NaN)];
    next?.focus();
    next?.click();
  });
});

// On a narrow screen the ticket is a drawer.
export const showTicket = (isOpen) => (byId("unfold").ariaExpanded = isOpen);

byId("unfold").addEventListener("click", () => showTicket(byId("unfold").ariaExpanded !== "true"));
showStep("sheets");
