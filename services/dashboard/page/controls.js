// What the user can do: record, mark, measure, and switch the sound on.

import { $, say } from "./dom.js";
import { allowSound } from "./sound.js";

const REFUSAL_MS = 8000;

export class Controls {
  sounding = false;
  refusal = "";
  #recorder;
  #board;
  #timer;

  constructor(link) {
    this.link = link;
    $("recorder").onsubmit = (event) => {
      event.preventDefault();
      const { service, detail } = this.#recorder;
      if (detail.recording) this.command(service, "stop");
      else this.command(service, "start", { file: $("file").value });
    };
    $("marker").onsubmit = async (event) => {
      event.preventDefault();
      if (await this.#mark($("text").value, event)) $("text").value = "";
    };
    addEventListener("keydown", (event) => {
      const plain = !(event.repeat || event.ctrlKey || event.altKey || event.metaKey);
      if (plain && /^[1-9]$/.test(event.key) && !event.target.matches("input, select")) this.#mark(`key/${event.key}`, event);
    });
    $("impedance").onclick = () => this.command(this.#board.service, "impedance");
    $("sound").onclick = () => {
      allowSound();
      $("sound").ariaPressed = this.sounding = !this.sounding;
      say($("sound"), this.sounding ? "Sound on" : "Sound off");
    };
  }

  command(service, name, args = {}) {
    return this.#ask("command", { service, name, args });
  }

  /** Takes the statuses of the recorder and of the board, where there are any. */
  update(recorder, board) {
    [this.#recorder, this.#board] = [recorder, board];
    $("recorder").hidden = !recorder?.detail;
    $("impedance").hidden = !board?.detail;
    $("impedance").disabled = Boolean(board?.detail?.measuring);
    const { recording, file, seconds, free_bytes: free } = recorder?.detail ?? {};
    const length = recording && new Date(1000 * seconds).toISOString().slice(11, 19);
    const parts = [recording && `● ${file.split(/[\\/]/).pop()}`, length, free != null && `${(free / 1e9).toFixed(1)} GB free`];
    say($("recorded"), parts.filter(Boolean).join(" · "));
    $("recorded").className = recording ? "bad" : "soft";
    $("file").hidden = Boolean(recording);
    say($("record"), recording ? "Stop" : "Record");
  }

  #mark(text, event) {
    return this.#ask("marker", { text, time_s: this.link.lslTime(event.timeStamp) });
  }

  async #ask(name, args) {
    clearTimeout(this.#timer);
    this.refusal = await this.link.ask(name, args).then(() => "", (error) => error.message);
    this.#timer = setTimeout(() => (this.refusal = ""), REFUSAL_MS);
    return !this.refusal;
  }
}
