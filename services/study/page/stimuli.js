// Presents a block's phases on time, and reports when each really began.

import { html } from "./dom.js";
import { tone } from "./sound.js";

const FRAME_MS = 1000 / 60;
const nextFrame = () => new Promise(requestAnimationFrame);

/** Only a voice on this computer will do: any other would send the text away. */
export function speak(text, language, onStart) {
  const voice = speechSynthesis.getVoices().find((each) => each.localService && each.lang.startsWith(language));
  speechSynthesis.cancel();
  if (voice) speechSynthesis.speak(Object.assign(new SpeechSynthesisUtterance(text), { voice, onstart: onStart }));
  return Boolean(voice);
}

export class Stimuli {
  pictures = new Map();
  #latest;
  #onKey;

  constructor(link) {
    this.link = link;
    addEventListener("keydown", (event) => event.repeat || event.key === "Tab" || this.#onKey?.(event));
    addEventListener("pointerdown", (event) => event.target.closest("button") || this.#onKey?.(event));
  }

  /** Pictures are decoded beforehand, so that none is late. */
  load(urls) {
    for (const [name, src] of Object.entries(urls)) {
      this.pictures.set(name, html("img", { src, alt: "" }));
      this.pictures.get(name).decode().catch(() => {});
    }
  }

  cancel() {
    this.#latest = this.#onKey = null;
  }

  async present({ cue, turn, language }, show) {
    this.#latest = cue;
    const report = (name, pageMs, text = "") =>
      this.link.ask(name, { turn, number: cue.number, time_s: this.link.lslTime(pageMs), text }).catch(() => {});
    const dueMs = performance.now() + 1000 * (cue.due_s - this.link.lslTime());
    const soundedMs = cue.tone_hz && tone(cue.tone_hz, cue.tone_s, dueMs);
    // A tone that cannot be played is not reported, and so ends the block.
    if (soundedMs) report("shown", soundedMs);

    while (this.#latest === cue && (await nextFrame()) < dueMs - 1.5 * FRAME_MS);
    if (this.#latest !== cue) return;
    const input = html("input", { inputmode: cue.answer === "number" && "numeric", autocomplete: "off", "aria-label": cue.text, maxlength: 1000 });
    const submit = (event) => {
      event.preventDefault();
      if (input.value) report("answer", event.timeStamp, input.value);
    };
    const typed = cue.answer && cue.answer !== "key";
    show(this.pictures.get(cue.picture), html("p", { id: "cue", "data-label": cue.label }, cue.text || (cue.picture ? "" : "+")),
      typed && html("form", { submit }, input));
    input.focus();
    this.#onKey = cue.answer === "key" ? (event) => report("answer", event.timeStamp, event.key ?? "click") : null;
    if (cue.speak && !speak(cue.text, language, (event) => report("spoken", event.timeStamp))) {
      // With eyes closed and no voice, a tone at least tells that something has changed.
      if (!cue.tone_hz) tone(520, 0.3);
    }
    // What is drawn in one frame is on the screen when the next begins.
    if (!cue.tone_hz) report("shown", await nextFrame());
  }
}
