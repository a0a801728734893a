// The page's own words. A protocol in another language gets the English ones.

import { ADVICE } from "./electrodes.js";

const en = {
  next: "Continue", back: "Back", start: "Start", stop: "Stop", done: "Done ✓", clear: "Clear",
  offline: "Not connected. Is earstream still running?",
  disk: "Nothing can be saved. Please free some disk space.",
  server: "The server refuses the upload. Please tell the researcher:",
  token: "Your invitation code", mistyped: "That code has a typing error. Please check it.",
  consent: "Consent", name: "Your full name", agree: "I agree",
  sign: "Sign below, or", typed: "use my typed name", unsigned: "Please sign first.",
  day: (day, days) => `Day ${day} of ${days}`, today: "Your tasks",
  progress: ({ minutes, done, steps }) => `about ${minutes} min · ${done} of ${steps} parts done`,
  until: (time) => `Today's tasks are open until ${time}.`,
  opens: (time) => `That is all for today. The next day opens at ${time}.`,
  finished: "All done. Thank you!", id: "Your ID",
  waiting: (count) => (count ? `Files waiting for upload: ${count}. Please leave this running.` : "Nothing is waiting for upload."),
  withdraw: "Withdraw from the study",
  withdrawal: "This ends the study for you. What has not been uploaded is deleted, and the researcher is asked to delete the rest.",
  withdrawn: "You have withdrawn. Thank you for your time.",
  prepare: "Preparation", noise: "Electrical noise",
  noiseAdvice: "The fuller the bar, the better. If it is low, move away from chargers, lamps and cables.",
  fit: "Fit of the electrodes", fitAdvice: (target) => `Sit still and relax. It goes on by itself when all reach ${target} %.`,
  skip: "Go on anyway", noSignal: "No signal. Is the board switched on, and the dongle plugged in?",
  instructions: "Ready?", stay: "Keep this page in front until the block is over. Switch the sound on.",
  saved: "This block is saved.", aborted: "This block was interrupted", again: "It will be repeated.",
  reasons: {
    board: "The board's signal dropped out.", hidden: "The page was hidden.", page: "The page was closed, or did not respond.",
    stopped: "It was stopped.", restart: "The program or the computer was restarted.",
  },
  electrodes: ADVICE,
};

const de = {
  next: "Weiter", back: "Zurück", start: "Starten", stop: "Abbrechen", done: "Erledigt ✓", clear: "Löschen",
  offline: "Keine Verbindung. Läuft earstream noch?",
  disk: "Es kann nichts gespeichert werden. Bitte geben Sie Speicherplatz frei.",
  server: "Der Server lehnt das Hochladen ab. Bitte melden Sie das der Studienleitung:",
  token: "Ihr Einladungscode", mistyped: "Der Code enthält einen Tippfehler. Bitte prüfen Sie ihn.",
  consent: "Einwilligung", name: "Ihr vollständiger Name", agree: "Ich willige ein",
  sign: "Unterschreiben Sie unten, oder", typed: "getippten Namen verwenden", unsigned: "Bitte unterschreiben Sie zuerst.",
  day: (day, days) => `Tag ${day} von ${days}`, today: "Ihre Aufgaben",
  progress: ({ minutes, done, steps }) => `etwa ${minutes} Min. · ${done} von ${steps} Teilen erledigt`,
  until: (time) => `Die heutigen Aufgaben sind bis ${time} geöffnet.`,
  opens: (time) => `Das war alles für heute. Der nächste Tag beginnt ${time}.`,
  finished: "Alles erledigt. Vielen Dank!", id: "Ihre Kennung",
  waiting: (count) => (count ? `Noch hochzuladende Dateien: ${count}. Bitte lassen Sie das Programm laufen.` : "Es wartet nichts auf das Hochladen."),
  withdraw: "Teilnahme widerrufen",
  withdrawal: "Damit endet die Studie für Sie. Noch nicht Hochgeladenes wird gelöscht, und die Studienleitung wird gebeten, den Rest zu löschen.",
  withdrawn: "Sie haben Ihre Teilnahme widerrufen. Danke für Ihre Zeit.",
  prepare: "Vorbereitung", noise: "Elektrische Störungen",
  noiseAdvice: "Je voller der Balken, desto besser. Ist er kurz, halten Sie Abstand zu Ladegeräten, Lampen und Kabeln.",
  fit: "Sitz der Elektroden", fitAdvice: (target) => `Sitzen Sie ruhig und entspannt. Es geht von selbst weiter, sobald alle ${target} % erreichen.`,
  skip: "Trotzdem fortfahren", noSignal: "Kein Signal. Ist das Gerät eingeschaltet und der USB-Stick eingesteckt?",
  instructions: "Bereit?", stay: "Lassen Sie diese Seite bis zum Ende des Blocks im Vordergrund. Schalten Sie den Ton ein.",
  saved: "Dieser Block ist gespeichert.", aborted: "Dieser Block wurde unterbrochen", again: "Er wird wiederholt.",
  reasons: {
    board: "Das Signal des Geräts ist ausgefallen.", hidden: "Die Seite war verdeckt.", page: "Die Seite wurde geschlossen oder reagierte nicht.",
    stopped: "Er wurde abgebrochen.", restart: "Das Programm oder der Computer wurde neu gestartet.",
  },
  electrodes: {
    railed: "Übersteuert. Prüfen Sie den Stecker; sind alle betroffen, die Referenz.",
    flat: "Kein Signal. Prüfen Sie den Stecker.",
    loose: "Unruhig. Andrücken, Haare beiseite streichen und den Kiefer lockern.",
    impedance: "Hoher Widerstand. Einen Tropfen Gel auftragen.",
    mains: "Netzbrummen. Halten Sie Abstand zu Kabeln.",
    fine: "Alle Elektroden sitzen.", waiting: "Warten auf das Signal.",
    unit: "Sitz in %", left: "linkes Ohr", right: "rechtes Ohr",
  },
};

export const wordsIn = (language) => ({ de })[language.split("-")[0]] ?? en;
