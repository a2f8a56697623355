// The box for a pasted grid. The service reads it, as it reads the command's sheets.
import { byId } from "./dom.js";
import { readGrid, Refused } from "./service.js";

export class PastedGrid {
  field = { control: byId("grid"), message: byId("grid-error") };
  // Whether the box holds something that the request does not have yet.
  isUnread = false;
  #sheet;

  constructor() {
    for (const id of ["grid", "grid-unit"]) byId(id).addEventListener("input", () => this.#onEdit());
  }

  markUnread() {
    this.isUnread = true;
    byId("grid-summary").textContent = "";
  }

  // Another request is shown, with quotes of its own.
  setAside() {
    this.isUnread = false;
    byId("grid-summary").textContent = "";
  }

  async read(call) {
    try {
      this.#sheet = await readGrid(byId("grid").value, byId("grid-unit").value, call);
    } catch (error) {
      if (!(error instanceof Refused)) throw error;
      throw new Refused(error.status, error.detail.map(({ msg }) => ({ loc: ["grid"], msg })));
    }
    const { quotes, summary } = this.#sheet;
    this.isUnread = false;
    byId("grid-summary").textContent = summary || `${quotes.length} quotes.`;
    return quotes;
  }

  // The line and column of a quote, if the request still has it as it was pasted.
  placeOf([list, index], request) {
    const pasted = list === "quotes" && this.#sheet?.quotes[index];
    return pasted && JSON.stringify(pasted) === JSON.stringify(request?.quotes?.[index]) ? this.#sheet.places[index] : undefined;
  }

  fieldFor(loc, request) {
    const place = this.placeOf(loc, request);
    return place && { ...this.field, prefix: `${place}: ` };
  }

  #onEdit() {
    if (byId("grid").value.trim()) this.markUnread();
    else this.setAside();
  }
}
