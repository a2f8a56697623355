// Saves files. The service writes the spreadsheets, so text stays text in them as in the command's.
import { button, element } from "./dom.js";
import { problemsOf, writeSheets } from "./service.js";

const FORMATS = { csv: "CSV", xlsx: "Excel" };

export function save(name, blob) {
  const href = URL.createObjectURL(blob);
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// `tablesNow` gives the tables when a button is pressed. `text` stands before the buttons.
export function downloadButtons(name, formats, tablesNow, text) {
  const message = element("span", { className: "error", role: "alert" });
  const download = async (format) => {
    message.textContent = "";
    try {
      save(`${name.toLowerCase().replaceAll(/\W+/g, "-")}.${format}`, await writeSheets(tablesNow(), format));
    } catch (error) {
      message.textContent = problemsOf(error).map(({ msg }) => msg).join("\n");
    }
  };
  const buttons = formats.map((format) =>
    Object.assign(button(FORMATS[format], () => download(format), "download"), { ariaLabel: `Download ${name} as ${FORMATS[format]}` }),
  );
  return element("div", { className: "downloads" }, message, text && element("span", {}, text), buttons);
}
