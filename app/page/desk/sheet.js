// A box for one sheet, pasted or dropped. The service reads it, as it reads the command's sheets.
import { button, card, element, fill, note, select } from "../common/dom.js";
import { clearErrors, Field, input } from "../common/field.js";
import { counted } from "../common/format.js";
import { problemsOf, readSheet } from "../common/service.js";
import { reworded } from "./wording.js";

const PAUSE = 400;
const UNSAID = "As the sheet shows";

// What the service may have to be told, since it never guesses.
const readingOptions = () => ({
  decimal: new Field("Decimal mark", select({ "": UNSAID, point: "Point: 1.25", comma: "Comma: 1,25" })),
  dates: new Field("Order of dates", select({ "": UNSAID, dmy: "Day first", mdy: "Month first" })),
  worksheet: new Field("Worksheet", input("", { placeholder: "The one that fits" })),
  encoding: new Field("Encoding", input("", { placeholder: "UTF-8 or UTF-16" })),
});

export class Sheet {
  // The last good reading: its `entries`, and their `places` in the sheet.
  entries = [];
  places = [];
  #spec;
  #options;
  #how;
  #file;
  #reading;
  #edits = 0;
  #isNew = true;
  #timer;
  #badge = element("span", { className: "tag" });
  #summary = element("div");

  // `spec` has the `title`, the route's `kind`, the `list` in its reply and a `noun` for an entry;
  // a `hint` and a `sample`; any further `options`, and the field of its `index`; `onEdit` to call,
  // and `onRead` for each new content that is read.
  constructor(spec) {
    this.#spec = spec;
    this.title = spec.title;
    this.#options = { ...spec.options, ...readingOptions() };
    this.field = new Field(spec.hint, element("textarea", { rows: spec.rows ?? 13, spellcheck: false, wrap: "off", value: spec.sample ?? "", ariaLabel: spec.title }));
    const options = Object.values(this.#options).map(({ node }) => node);
    this.#how = element("details", {}, element("summary", {}, "How to read it"), element("div", { className: "fields" }, options));
    this.node = card(spec.title, null, this.field.node, this.#summary, this.#how);
    this.node.classList.add("sheet");
    this.field.control.addEventListener("input", () => this.#take(null));
    this.#how.addEventListener("input", () => this.#changed());
    spec.index?.control.addEventListener("input", () => this.#readSoon());
    this.#acceptFiles();
    this.#showBadge();
  }

  get isEmpty() {
    return !this.#file && !this.field.value;
  }

  get isSample() {
    return !this.#file && this.field.value === this.#spec.sample?.trim();
  }

  // Gives whether the sheet could be read. It is sent once, unless that fails.
  read() {
    clearTimeout(this.#timer);
    return (this.#reading ??= this.#send());
  }

  // Names the line that the rest of an error's path, after the list, leads to.
  placeOf([index, field]) {
    return [this.places[index], field].filter(Boolean).join(", ");
  }

  async #send() {
    const options = Object.fromEntries(Object.entries({ ...this.#options, index: this.#spec.index }).map(([name, field]) => [name, field?.value]));
    const sent = this.isEmpty ? Promise.resolve({}) : readSheet(this.#spec.kind, this.#file?.bytes ?? this.field.control.value, options);
    const edits = this.#edits;
    const outcome = await sent.then((reply) => ({ reply }), (error) => ({ error, reply: {} }));
    // An answer about what the box no longer holds is dropped.
    return edits === this.#edits ? this.#show(outcome) : this.read();
  }

  #show({ reply, error }) {
    [this.entries, this.places] = [reply[this.#spec.list] ?? [], reply.places ?? []];
    clearErrors(this.node);
    for (const { msg } of error ? problemsOf(error) : []) this.field.complain(reworded(msg));
    const count = this.entries.length > 0 && element("p", { className: "read" }, `${counted(this.entries.length, this.#spec.noun)} read`);
    fill(this.#summary, count, (reply.notes ?? []).map(note));
    if (error) {
      // The remedy may be one of the command's flags, which are the options here.
      this.#how.open ||= / --\w/.test(error.message);
      this.#reading = null;
    } else if (this.#isNew) {
      this.#isNew = false;
      this.#spec.onRead?.(this.entries, reply.remarks ?? []);
    }
    return !error;
  }

  #acceptFiles() {
    const picker = element("input", { type: "file", hidden: true, accept: ".csv,.tsv,.txt,.xlsx" });
    picker.onchange = () => this.#open(picker.files[0]).then(() => (picker.value = ""));
    const open = Object.assign(button("Open a file", () => picker.click()), { ariaLabel: `Open a file for ${this.title}` });
    this.node.querySelector(".heading").append(this.#badge, open, picker);
    for (const name of ["dragover", "dragleave", "drop"]) {
      this.node.addEventListener(name, (event) => {
        if (!event.dataTransfer.types.includes("Files")) return;
        event.preventDefault();
        this.node.classList.toggle("dropping", name === "dragover");
        if (name === "drop") this.#open(event.dataTransfer.files[0]);
      });
    }
  }

  // Plain text goes into the box, where it can be edited. Anything else is sent as it is.
  async #open(file) {
    if (!file) return;
    const bytes = await file.arrayBuffer();
    const text = new TextDecoder().decode(bytes);
    const isText = !/[\0\ufffd]/.test(text);
    this.field.control.value = isText ? text : "";
    this.#take(isText ? null : { name: file.name, bytes });
  }

  #take(file) {
    this.#file = file;
    this.field.control.placeholder = file ? `${file.name} is in use.\nPaste here to replace it.` : "";
    this.#changed();
  }

  #changed() {
    this.#isNew = true;
    this.#showBadge();
    this.#spec.onEdit();
    this.#readSoon();
  }

  #readSoon() {
    this.#edits += 1;
    this.#reading = null;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.read(), PAUSE);
  }

  #showBadge() {
    this.#badge.textContent = this.#file?.name ?? (this.isSample ? "Sample" : "");
  }
}
