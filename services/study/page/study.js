// Draws the screen that the engine names, and tells it of every click.

import { $, html, say } from "./dom.js";
import { byElectrode, drawElectrodes } from "./electrodes.js";
import { answersOf, questionField, signaturePad } from "./forms.js";
import { Link } from "./link.js";
import { allowSound } from "./sound.js";
import { Stimuli, speak } from "./stimuli.js";
import { wordsIn } from "./words.js";

let view = {};
let live = {};
let words = wordsIn(navigator.language);
let refusal = "";

const link = new Link(receive);
const stimuli = new Stimuli(link);
document.addEventListener("visibilitychange", () => document.hidden && link.ask("hidden").catch(() => {}));
speechSynthesis.getVoices(); // Browsers load them only when asked.

async function act(action, args = {}) {
  allowSound();
  refusal = await link.ask(action, { turn: view.turn, args }).then(() => "", ({ message }) => words[message] ?? message);
}

const button = (text, action, args, look = "main") => html("button", { class: look, type: "button", click: () => act(action, args) }, text);
const buttons = (...nodes) => html("div", { class: "buttons" }, nodes);
const back = () => button(words.back, "back", {}, "");
const onwards = (text = words.next) => buttons(button(text, "next"), back());
const title = (text) => html("h1", {}, text);
const paragraph = (text, look) => html("p", { class: look }, text);
const uploads = () => html("p", { id: "uploads", class: "soft" });

/** A form whose `values` go to the engine, unless they are false. */
function form(values, fields, text = words.next, ...others) {
  const submit = (event) => {
    event.preventDefault();
    const args = values(event.target);
    if (args) act("next", args);
  };
  return html("form", { submit }, fields, buttons(html("button", { class: "main" }, text), ...others));
}

const SCREENS = {
  language: ({ languages }) => [title("earstream"), buttons(...languages.map((name) =>
    button(new Intl.DisplayNames([name], { type: "language" }).of(name), "choose", { name })))],

  token() {
    const input = html("input", { required: "", autocomplete: "off", spellcheck: "false" });
    return [title("earstream"), form(() => ({ token: input.value }), html("label", {}, words.token, input))];
  },

  consent({ text }) {
    const input = html("input", { required: "", minlength: 2, maxlength: 200, autocomplete: "off" });
    const pad = signaturePad(words, () => input.value);
    const values = () => {
      refusal = pad.picture() ? "" : words.unsigned;
      return pad.picture() && { name: input.value, signature: pad.picture() };
    };
    return [title(words.consent), paragraph(text), form(values, [html("label", {}, words.name, input), pad.node], words.agree)];
  },

  menu({ day, days, scenarios, day_ends_s: endsS, at_home: atHome, participant, messages, language }) {
    const time = new Date(1000 * endsS).toLocaleString(language, { weekday: "long", hour: "numeric", minute: "2-digit" });
    const open = scenarios.some(({ done, steps }) => done < steps);
    return [
      title(scenarios.length ? (days > 1 ? words.day(day, days) : words.today) : words.finished),
      ...messages.map((text) => paragraph(text, "message")),
      ...scenarios.map((each) => html("div", { class: "scenario" },
        html("b", {}, each.title), html("span", { class: "soft" }, words.progress(each)),
        each.done < each.steps ? button(words.start, "choose", { name: each.name }) : html("button", { disabled: "" }, words.done))),
      endsS && paragraph(open ? words.until(time) : words.opens(time)),
      atHome && uploads(),
      paragraph(`${words.id}: ${participant}`, "soft"),
      atHome && button(words.withdraw, "withdraw", {}, ""),
    ];
  },

  withdraw: () => [title(words.withdraw), paragraph(words.withdrawal), buttons(button(words.back, "back"), button(words.withdraw, "next", {}, ""))],
  withdrawn: () => [title(words.withdrawn), uploads()],
  prepare: ({ text }) => [title(words.prepare), paragraph(text), onwards()],
  noise: () => [title(words.noise), paragraph(words.noiseAdvice), html("progress", { id: "noise", max: 100, value: 0, "aria-label": words.noise }), onwards()],
  fit: ({ target, may_skip: maySkip }) => [title(words.fit), paragraph(words.fitAdvice(target)), html("div", { id: "electrodes" }),
    buttons(maySkip && button(words.skip, "next", {}, ""), back())],
  instructions: ({ text }) => [title(words.instructions), paragraph(text), paragraph(words.stay, "soft"), onwards(words.start)],
  questionnaire: ({ title: text, questions }) => [title(text), form((node) => answersOf(node, questions), questions.map(questionField), words.next, back())],
  review: ({ aborted }) => [title(aborted ? words.aborted : words.saved), aborted && paragraph(`${words.reasons[aborted]} ${words.again}`), onwards()],
  block: () => [],
};

function show(...nodes) {
  const stop = view.screen === "block" && button(words.stop, "back", {}, "stop");
  $("screen").replaceChildren(...[...nodes, stop].filter(Boolean));
}

function receive(message) {
  if (message.pictures) stimuli.load(message.pictures);
  if (message.live) live = message.live;
  // After a reconnection the same view comes again, and must not wipe a half-filled form.
  if (message.view && JSON.stringify(message.view) !== JSON.stringify(view)) enter(message.view);
  update();
}

function enter(next) {
  const fresh = next.turn !== view.turn || next.screen !== view.screen;
  view = next;
  words = wordsIn(view.language || navigator.language);
  document.documentElement.lang = view.language || "en";
  $("screen").className = view.screen;
  if (fresh || !view.cue) {
    stimuli.cancel();
    show(...SCREENS[view.screen](view));
  }
  if (fresh) {
    refusal = "";
    $("screen").focus();
    speechSynthesis.cancel();
    if (view.speak && ["prepare", "instructions"].includes(view.screen)) speak(view.text, view.language);
  }
  if (view.cue) stimuli.present(view, show);
}

function update() {
  const over = (view.screen === "withdrawn" || view.scenarios?.length === 0) && !live.waiting;
  const needsSignal = ["noise", "fit", "instructions"].includes(view.screen);
  const problem = (!link.open && view.screen && !over && words.offline) || refusal || (live.disk && words.disk) ||
    (needsSignal && live.fit === null && words.noSignal) || (["menu", "token"].includes(view.screen) && live.server && `${words.server} ${live.server}`);
  say($("problem"), problem || "");
  $("problem").hidden = !problem;
  if ($("uploads")) say($("uploads"), words.waiting(live.waiting));
  if ($("noise")) $("noise").value = live.noise ?? 0;
  if ($("electrodes") && live.electrodes) {
    const { info, row } = live.electrodes;
    drawElectrodes($("electrodes"), byElectrode(info, live.fit === null ? null : row), info.meta, {}, words.electrodes);
  }
}

setInterval(update, 500);
