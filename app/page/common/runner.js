// Does one job at a time, with buttons to start and to cancel it, and says how it goes.
import { button, element } from "./dom.js";
import { capital } from "./format.js";
import { problemsOf } from "./service.js";

const COMPILING = "The kernel is compiling, which takes about ten seconds on a first start.";

export class Runner {
  #running;
  #cancel = Object.assign(button("Cancel", () => this.cancel()), { disabled: true });
  #progress = element("progress", { max: 1, value: 0, ariaLabel: "Progress" });
  #status = element("p", { className: "status", role: "status" });
  #errors = element("div", { className: "error", role: "alert" });
  #place;

  // `place` shows problems beside their fields, and returns the messages that have no field.
  constructor(label, place) {
    this.#place = place;
    this.start = element("button", {}, label);
    const actions = element("div", { className: "actions" }, this.start, this.#cancel);
    this.node = element("div", { className: "runner" }, actions, this.#progress, this.#status, this.#errors);
  }

  // `work` gets a function that names a step and gives what its call to the service needs.
  // It may return the words for its outcome.
  async attempt(work) {
    this.cancel();
    const mine = (this.#running = new AbortController());
    const step = (name) => {
      mine.signal.throwIfAborted();
      this.#show(name, { stage: "sending", fraction: 0 });
      return { signal: mine.signal, onProgress: (progress) => this.#show(name, progress) };
    };
    this.#errors.replaceChildren();
    this.#cancel.disabled = false;
    let outcome;
    try {
      outcome = (await work(step)) ?? "Done.";
    } catch (error) {
      outcome = mine.signal.aborted ? "Cancelled." : "Not done.";
      if (!mine.signal.aborted) this.#errors.textContent = this.#place(problemsOf(error)).join("\n");
    }
    if (this.#running !== mine) return;
    this.#status.textContent = outcome;
    this.#progress.value = 0;
    if (document.activeElement === this.#cancel) this.start.focus();
    this.#cancel.disabled = true;
  }

  cancel() {
    this.#running?.abort();
  }

  #show(name, { stage, fraction }) {
    this.#progress.value = fraction;
    const words = `${capital(name ? `${name}: ${stage}` : stage)}, ${Math.round(fraction * 100)}%`;
    this.#status.textContent = stage === "compiling the kernel" ? COMPILING : words;
  }
}
