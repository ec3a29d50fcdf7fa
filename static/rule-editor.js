// The rule editor keeps what is typed until the server has it, and lets go of the lock on leaving.
"use strict";

// A tab's own copy comes first, so that two tabs keep two drafts. The other outlives the tab.
function inEachStore(use) {
  return ["sessionStorage", "localStorage"].map((name) => {
    try {
      return use(window[name]);
    } catch {
      return null; // storage is off or full, and the form still works
    }
  });
}

const forgetDraft = (key) => inEachStore((store) => store.removeItem(key));

// Each tick box is a field of its own.
const isBox = (field) => field.type === "checkbox";
const nameOf = (field) => (isBox(field) ? `${field.name} ${field.value}` : field.name);
const read = (field) => (isBox(field) ? field.checked : field.value);
const write = (field, value) => (field[isBox(field) ? "checked" : "value"] = value);

function keepDraft(form) {
  const key = form.dataset.draft;
  const typed = [...form.querySelectorAll("#terms [name]")];
  // The version that the typing began with goes with it, so that an old draft merges too.
  const fields = [...typed, form.elements.seen_at, form.elements.opened_from];

  function store() {
    const values = Object.fromEntries(fields.map((field) => [nameOf(field), read(field)]));
    inEachStore((each) => each.setItem(key, JSON.stringify({ at: Date.now(), values })));
  }

  function restore() {
    const draft = inEachStore((each) => JSON.parse(each.getItem(key))).find((each) => each?.values);
    if (!draft) return;
    const valueOf = (field) => draft.values[nameOf(field)] ?? read(field);
    if (typed.every((field) => read(field) === valueOf(field))) return forgetDraft(key);
    for (const field of fields) write(field, valueOf(field));
    const notice = form.querySelector("#restored");
    const when = new Date(draft.at).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
    notice.querySelector("time").textContent = when;
    notice.hidden = false;
    // Once htmx is listening, so that the wording catches up.
    addEventListener("load", () => typed[0].dispatchEvent(new Event("input", { bubbles: true })));
  }

  if ("sent" in form.dataset) {
    store();
    history.replaceState(null, "", location.href); // or a refresh would send the old values again
  } else {
    restore();
  }
  form.querySelector("#terms").addEventListener("input", store);
  form.querySelector("[data-discard]").addEventListener("click", () => {
    forgetDraft(key);
    location.replace(location.href);
  });
}

function offerTheirValues(form) {
  for (const button of form.querySelectorAll("[data-fill]")) {
    button.hidden = false;
    button.addEventListener("click", () => {
      const fields = form.querySelectorAll(`[name="${button.dataset.fill}"]`);
      const ticked = button.value.split("\n");
      for (const each of fields) write(each, isBox(each) ? ticked.includes(each.value) : button.value);
      fields[0].dispatchEvent(new Event("input", { bubbles: true }));
      fields[0].focus();
      button.previousElementSibling.textContent = "Theirs is kept.";
      button.remove();
    });
  }
}

function tendBasket(basket) {
  // Enter would save the rule.
  basket.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && event.target.matches("input, select")) event.preventDefault();
  });
  const button = basket.querySelector("[data-add-line]");
  const lines = basket.querySelector(".basket-lines");
  button.hidden = false;
  button.addEventListener("click", () => {
    const count = lines.children.length;
    const line = lines.lastElementChild.cloneNode(true);
    for (const field of line.children) {
      const [label, input] = field.children;
      label.htmlFor = input.id = input.name = input.name.replace(/\d+/, (last) => Number(last) + 1);
      label.lastElementChild.textContent = ` of line ${count + 1}`;
      input.value = "";
    }
    lines.append(line);
    line.querySelector("input").focus();
    button.hidden = count + 1 >= button.dataset.addLine;
  });
}

function tendLock(form) {
  form.querySelector("#banner").addEventListener("htmx:configRequest", ({ detail }) => {
    if (document.hidden) detail.parameters.hidden = "1";
  });
  addEventListener("pagehide", () => {
    const token = new URLSearchParams({ csrf_token: form.elements.csrf_token.value });
    navigator.sendBeacon(form.dataset.leave, token);
  });
}

{
  const { finished } = document.currentScript.dataset;
  if (finished) forgetDraft(finished);
  const form = document.querySelector("form[data-draft]");
  if (form) {
    keepDraft(form);
    offerTheirValues(form);
    form.querySelectorAll("#basket").forEach(tendBasket);
    if (form.dataset.leave) tendLock(form);
  }
}
