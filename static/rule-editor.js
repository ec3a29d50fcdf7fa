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

function keepDraft(form) {
  const key = form.dataset.draft;
  const typed = [...form.querySelectorAll("#terms [name]")];
  // The version that the typing began with goes with it, so that an old draft merges too.
  const fields = [...typed, form.elements.seen_at, form.elements.opened_from];

  function store() {
    const values = Object.fromEntries(fields.map((field) => [field.name, field.value]));
    inEachStore((each) => each.setItem(key, JSON.stringify({ at: Date.now(), values })));
  }

  function restore() {
    const draft = inEachStore((each) => JSON.parse(each.getItem(key))).find((each) => each?.values);
    if (!draft) return;
    const valueOf = (field) => draft.values[field.name] ?? field.value;
    if (typed.every((field) => field.value === valueOf(field))) return forgetDraft(key);
    for (const field of fields) field.value = valueOf(field);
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
      const field = form.elements[button.dataset.fill];
      field.value = button.value;
      field.dispatchEvent(new Event("input", { bubbles: true }));
      field.focus();
      button.previousElementSibling.textContent = "Theirs is kept.";
      button.remove();
    });
  }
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
    if (form.dataset.leave) tendLock(form);
  }
}
