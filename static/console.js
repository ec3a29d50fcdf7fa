// Every page works without this file. It adds the keyboard, dialogs and error messages.
"use strict";

const dialog = document.querySelector("#dialog");
const search = document.querySelector("#search");
const suggestions = document.querySelector("#suggestions");
const on = (name, handle) => document.addEventListener(name, handle);

// Search

function pick(option) {
  suggestions.querySelector("[aria-selected=true]")?.setAttribute("aria-selected", "false");
  option?.setAttribute("aria-selected", "true");
  if (option) search.setAttribute("aria-activedescendant", option.id);
  else search.removeAttribute("aria-activedescendant");
}

function showSuggestions(shown) {
  suggestions.hidden = !shown;
  search.setAttribute("aria-expanded", String(shown));
  if (!shown) pick(null);
}

search?.addEventListener("input", () => pick(null));
search?.addEventListener("keydown", (event) => {
  const options = [...suggestions.querySelectorAll("a")];
  const current = options.findIndex((option) => option.ariaSelected === "true");
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (step && options.length) {
    event.preventDefault();
    showSuggestions(true);
    pick(options.at((Math.max(current, step > 0 ? -1 : 0) + step) % options.length));
  } else if (event.key === "Enter" && current >= 0) {
    event.preventDefault();
    options[current].click();
  } else if (event.key === "/" && !search.value) {
    event.preventDefault(); // the shortcut, pressed when the box already had the focus
  } else if (event.key === "Escape") {
    showSuggestions(false);
  }
});
search?.addEventListener("blur", () => showSuggestions(false));
suggestions?.addEventListener("mousedown", (event) => event.preventDefault()); // or blur hides them

on("keydown", (event) => {
  const typing = event.target.closest("input, textarea, select");
  if (event.key === "/" && search && !typing && !dialog.open && !event.ctrlKey && !event.metaKey) {
    event.preventDefault();
    search.select();
  } else if (event.key === "Enter" && (event.ctrlKey || event.metaKey) && typing?.form) {
    typing.form.requestSubmit();
  } else if (event.key === "Escape" && !dialog?.open) {
    event.target.closest(".menu")?.querySelector("summary").focus();
    closeMenus();
  }
});

// Dialogs and menus

function focusFirstField(root) {
  const choices = ["[aria-invalid]", "[autofocus]", "input:not([type=hidden]), select, textarea", ".btn"];
  choices.map((selector) => root.querySelector(selector)).find(Boolean)?.focus();
}

function closeMenus(except) {
  document.querySelectorAll(".menu[open]").forEach((menu) => (menu.open = menu === except));
}

on("htmx:afterSwap", ({ detail: { target } }) => {
  if (target === suggestions) {
    [...suggestions.children].forEach((option, place) => (option.id = `suggestion-${place}`));
    showSuggestions(suggestions.children.length > 0 && document.activeElement === search);
  } else if (target === dialog) {
    if (!dialog.open) dialog.showModal();
    restoreTyping(dialog);
    focusFirstField(dialog);
  }
});

dialog?.addEventListener("close", () => {
  const changed = dialog.querySelector("[data-reload-on-close]");
  if (changed) location.assign(changed.dataset.reloadOnClose);
  if (!dialog.open) dialog.replaceChildren();
});

on("click", async (event) => {
  if (!dialog?.contains(event.target)) closeMenus(event.target.closest(".menu"));
  if (event.target.closest("dialog [data-close]")) {
    event.preventDefault();
    dialog.close();
  }
  const copy = event.target.closest("[data-copy]");
  if (copy) {
    getSelection().selectAllChildren(copy.previousElementSibling);
    if (navigator.clipboard) await navigator.clipboard.writeText(copy.dataset.copy);
    copy.firstChild.textContent = navigator.clipboard ? "Copied" : "Press Ctrl+C";
  }
});

// A live check that outlived its form has nowhere to go.
on("htmx:beforeRequest", ({ detail: { elt } }) => {
  elt.addEventListener("htmx:beforeOnLoad", (event) => elt.isConnected || event.preventDefault(), { once: true });
});

// On a narrow screen a table's rows become cards, so each cell needs its heading.
htmx.onLoad(() => {
  for (const table of document.querySelectorAll("table:has(th:nth-child(4), .wide)")) {
    const headings = [...table.tHead.rows[0].cells].map((cell) => (cell.querySelector(".visually-hidden") ? "" : cell.textContent.trim()));
    table.classList.add("stacks");
    for (const cell of table.querySelectorAll("td")) {
      cell.dataset.label = headings[cell.cellIndex];
      cell.classList.toggle("is-blank", !cell.textContent.trim());
    }
  }
});

// A slow panel sends its progress ahead of itself, as comments such as <!--40%-->.
on("htmx:beforeSend", ({ detail: { elt, xhr } }) => {
  if (!elt.matches("[data-slow]")) return;
  const bar = elt.querySelector("progress") ?? document.querySelector(elt.getAttribute("hx-indicator"));
  bar.removeAttribute("value");
  xhr.addEventListener("progress", () => {
    const latest = /<!--(\d+)%-->$/.exec(xhr.responseText.slice(-12));
    if (latest) bar.value = latest[1];
    if (elt.isConnected) return;
    xhr.onabort = null; // nobody is waiting, so this is no error
    xhr.abort();
  });
});

// Failures

function report(sentence, source) {
  document.querySelector("#toast")?.remove();
  const toast = Object.assign(document.createElement("p"), {
    id: "toast",
    className: "notice danger",
    role: "alert",
    textContent: sentence,
  });
  (dialog?.open ? dialog : document.querySelector("main")).prepend(toast);
  source.querySelector(".working")?.replaceChildren("This could not be loaded. Reload the page.");
}

on("htmx:responseError", ({ detail: { xhr, elt } }) => {
  const isOurs = xhr.getResponseHeader("Content-Type")?.startsWith("text/plain");
  report(isOurs ? xhr.responseText : `The server answered with error ${xhr.status}. Try again.`, elt);
});
on("htmx:sendError", ({ detail }) => {
  report("The server could not be reached. Check the connection, then try again.", detail.elt);
});
on("htmx:afterRequest", ({ detail }) => {
  if (detail.successful && !detail.elt.matches("[data-poll]")) document.querySelector("#toast")?.remove();
});

// What was typed outlives a login that lapsed, in this tab only. So does what an edit began with.

const typedFields = (form) =>
  [...form.elements].filter((field) => field.name && !/^(password|file|submit|checkbox)$/.test(field.type))
    .filter((field) => field.type !== "hidden" || field.name === "opened_with");

on("htmx:beforeOnLoad", ({ detail }) => {
  if (!detail.xhr.getResponseHeader("HX-Redirect")?.split("?")[0].endsWith("/login")) return;
  for (const form of document.querySelectorAll("form[data-keep]")) {
    const typed = typedFields(form).filter((field) => field.type !== "radio" || field.checked);
    sessionStorage[form.action] = JSON.stringify(typed.map((field) => [field.name, field.value]));
  }
});

function restoreTyping(root) {
  for (const form of root.querySelectorAll("form[data-keep]")) {
    for (const [name, value] of JSON.parse(sessionStorage[form.action] ?? "[]")) {
      const field = form.elements[name];
      if (!field) continue;
      field.value = value;
      field.dispatchEvent?.(new Event("input", { bubbles: true }));
    }
    delete sessionStorage[form.action];
  }
}

// Uploads

on("change", ({ target }) => {
  const limit = Number(target.form?.dataset.maxBytes);
  if (limit && target.files?.[0]?.size > limit) {
    target.value = "";
    report(`That file is over the limit of ${limit / 2 ** 20} MB. Split it.`, target);
  }
});
on("htmx:xhr:progress", ({ target, detail }) => {
  const bar = target.matches?.("[data-max-bytes]") && target.querySelector("progress");
  if (bar && detail.total) Object.assign(bar, { hidden: false, max: detail.total, value: detail.loaded });
});

// A browser may know a zone by an old name, such as Asia/Calcutta for Asia/Kolkata.
function chooseOwnZone(select) {
  const known = (timeZone) => {
    try {
      return Intl.DateTimeFormat("en", { timeZone }).resolvedOptions().timeZone;
    } catch {
      return null; // newer than this browser
    }
  };
  const [zones, own] = [[...select.options].map((each) => each.value), known()];
  select.value = zones.includes(own) ? own : zones.find((each) => known(each) === own) ?? select.value;
}

on("DOMContentLoaded", () => {
  restoreTyping(document);
  document.querySelectorAll("[data-own-zone]").forEach(chooseOwnZone);
  document.querySelectorAll("[data-focus], main .card.sheet").forEach(focusFirstField);
  document.querySelector(".links [aria-current]")?.scrollIntoView({ block: "nearest" });
});
