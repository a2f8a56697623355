// The desk's chain: sheets are read, the market is fitted, and the trades are priced and hedged.
import { button, byId, element, fill, note } from "../common/dom.js";
import { loadPlotly } from "../common/plots.js";
import { Runner } from "../common/runner.js";
import { post, problemsOf, Refused } from "../common/service.js";
import { fitView } from "../views/fit.js";
import { Board } from "./board.js";
import { Fit } from "./fit.js";
import { Inputs } from "./inputs.js";
import { QUESTIONS } from "./questions.js";
import { showStep, showTicket } from "./steps.js";
import { described } from "./terms.js";
import { rewordedAll } from "./wording.js";

export class Desk {
  #inputs;
  #runner = new Runner("Price", (problems) => this.#complain(problems));
  #toWorkbench;
  #fit;
  // The trades of the last request, by which its errors and warnings are named.
  #sent = [];

  // `toWorkbench` opens a route and a request there.
  constructor(setup, toWorkbench) {
    this.#toWorkbench = toWorkbench;
    this.#inputs = new Inputs(setup, (isMarket) => this.#outdate(isMarket));
    this.#runner.start.after(button("Fit only", () => this.#fitOnly()));
    byId("side").append(this.#runner.node);
    byId("side").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#price();
    });
    // A file that misses its box must not replace the page.
    for (const name of ["dragover", "drop"]) addEventListener(name, (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
    this.#showContext();
  }

  open() {
    this.#inputs.readSheets();
  }

  // Prices a trade in a fit from the workbench. Any other trades stay on the ticket, unticked.
  async adopt({ request, reply }, product) {
    this.#inputs.adopt(new Fit(request, reply));
    await this.#inputs.readSheets();
    this.#inputs.ticket.addAlone(product);
    this.#price();
  }

  // What is on show, or on its way, is no longer about what the inputs say.
  #outdate(isMarket) {
    this.#runner.cancel();
    for (const id of isMarket ? ["fit", "risk"] : ["risk"]) byId(id).classList.toggle("stale", !byId(id).querySelector(".empty"));
    this.#showContext();
  }

  #showContext() {
    const { market, adopted } = this.#inputs;
    const samples = adopted ? [] : market.sheets.filter(({ isSample }) => isSample).map(({ title }) => title.toLowerCase());
    const words = adopted ? "The workbench's fit" : `${market.index.value} on ${market.date.value || "no date"}`;
    fill(byId("context"), words, samples.length > 0 && element("span", { className: "tag" }, `Sample ${samples.join(" and ")}`));
  }

  #complain(problems) {
    const others = this.#inputs.complain(problems, this.#sent);
    this.#inputs.showProblems();
    return others;
  }

  #fitOnly() {
    return this.#runner.attempt(async (step) => {
      step("Sheets");
      await this.#inputs.readMarket();
      await this.#fitted(step);
      showStep("fit");
      showTicket(false);
    });
  }

  #price() {
    return this.#runner.attempt(async (step) => {
      const inputs = this.#inputs;
      step("Sheets");
      await inputs.readAll();
      const trades = (this.#sent = inputs.ticket.ticked);
      const whereIs = (path) => inputs.whereIs(path, trades);
      const fit = await this.#fitted(step);
      const { simulation, hold, exposure } = inputs.settings;
      const book = { market: fit.request.market, products: trades.map(({ product }) => product), simulation, model: fit.reply.model };
      const reply = await post("/price/book", book, step("Price"));

      const board = new Board(byId("risk"), reply, trades.map((trade) => this.#summary(trade)), { whereIs, toWorkbench: this.#toWorkbench });
      byId("risk").classList.remove("stale");
      board.asked("Fit", "/calibrate", fit.request);
      board.asked("Price", "/price/book", book);
      board.warn([...fit.reply.warnings, ...reply.warnings]);
      showStep("risk");
      showTicket(false);
      return this.#askAll(board, { book, fit, hold, exposure, scenarios: inputs.scenarios.entries }, step).finally(() => board.close());
    });
  }

  #summary(trade) {
    return { name: this.#inputs.ticket.nameOf(trade), terms: described(trade.cells), notional: Number(trade.product.notional ?? 1), remarks: trade.remarks };
  }

  async #fitted(step) {
    step("Fit");
    // It loads while the service works, and so does not hold up the price.
    loadPlotly();
    const request = this.#inputs.market.request();
    const fit = this.#inputs.adopted ?? (this.#fit?.isOf(request) ? this.#fit : await Fit.of(request, step));
    if (fit !== this.#fit) {
      fill(byId("fit"), fitView({ ...fit.reply, warnings: rewordedAll(fit.reply.warnings) }, fit.request, (path) => this.#inputs.whereIs(path, [])));
      showStep("fit");
    }
    byId("fit").classList.remove("stale");
    return (this.#fit = fit);
  }

  async #askAll(board, order, step) {
    let outcome;
    for (const question of QUESTIONS) {
      try {
        await this.#ask(question, board, order, step);
      } catch (error) {
        if (!(error instanceof Refused)) throw error;
        const problems = relocated(problemsOf(error), question);
        this.#inputs.complain(problems, []);
        const placed = ({ loc, msg }) => [this.#inputs.whereIs(loc.slice(1), this.#sent), msg].filter(Boolean).join(": ");
        board.fail(question.name, problems.map(placed).join("\n"));
        outcome = "Done, but not all could be worked out.";
      }
    }
    return outcome;
  }

  async #ask(question, board, order, step) {
    const request = await question.request(order, step);
    board.warn(order.fit.othersWarnings);
    if (!request) return board.show({ cards: { [question.name]: note(question.unasked) } });
    board.asked(question.name, question.route, request);
    const reply = await post(question.route, request, step(question.name));
    board.show(question.show(reply, order));
    board.warn(relocated(reply.warnings, question));
  }
}

const relocated = (notices, { relocate }) => (relocate ? notices.map((notice) => ({ ...notice, loc: relocate(notice.loc) })) : notices);
