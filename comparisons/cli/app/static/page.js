// Conveniences only: the server makes every word and figure, and holds all the state.
"use strict";

const one = (selector, within = document) => within.querySelector(selector);
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const on = (type, selector, act) =>
  document.addEventListener(type, (event) => {
    const target = event.target.closest?.(selector);
    if (target) act(target, event);
  });

// Files

on("change", "[data-upload] [type=file]", (input) => input.files.length && input.form.requestSubmit());

on("submit", "form[enctype]", (form) => {
  one("[data-busy]", form)?.removeAttribute("hidden");
});

// Too large a file is not sent. Given its size, the server says what the limit is.
document.addEventListener("formdata", ({ formData }) => {
  const file = formData.get("file");
  if (file?.size > Number(document.body.dataset.mostBytes)) {
    formData.delete("file");
    formData.set("name", file.name);
    formData.set("size", file.size);
  }
}, true);

const drop = one("[data-upload]");
if (drop) {
  document.addEventListener("dragover", (event) => {
    event.preventDefault();
    drop.classList.add("over");
  });
  document.addEventListener("dragleave", () => drop.classList.remove("over"));
  document.addEventListener("drop", (event) => {
    event.preventDefault();
    drop.classList.remove("over");
    if (event.dataTransfer.files.length) {
      one("[type=file]", drop).files = event.dataTransfer.files;
      drop.requestSubmit();
    }
  });
}

// The form

on("keydown", "[data-reading] input", (input, event) => {
  if (event.key === "Enter") {
    event.preventDefault();
    one("#read").click();
  }
});

let lastTicked = null;
on("click", ".ticks [type=checkbox]", (box, event) => {
  const boxes = all("[type=checkbox]", box.closest(".ticks"));
  if (event.shiftKey && boxes.includes(lastTicked)) {
    const [from, to] = [boxes.indexOf(lastTicked), boxes.indexOf(box)].sort((a, b) => a - b);
    for (const other of boxes.slice(from, to + 1)) other.checked = box.checked;
  }
  lastTicked = box;
});

on("click", "[data-untick]", (button) => {
  const ticks = button.closest(".ticks");
  for (const box of all(":checked", ticks)) box.checked = false;
  ticks.dispatchEvent(new Event("change", { bubbles: true }));
});
for (const button of all("[data-untick]")) button.hidden = false;

on("change", ".ticks", (ticks) => {
  one("summary", ticks).textContent = all(":checked", ticks).map((box) => box.value).join(", ") || "None";
});

let ordersAsked = 0;
let ordersDue = null;
on("change", "[data-field=items], [data-field=answer]", () => {
  const form = one("#ask");
  const body = new URLSearchParams(new FormData(form));
  const turn = ++ordersAsked;
  ordersDue = fetch(form.dataset.orders, { method: "POST", body })
    .then((response) => (response.ok ? response.text() : null))
    .catch(() => null)
    .then((html) => {
      if (turn !== ordersAsked) return;
      if (html !== null) replace(one("#orders"), html);
      ordersDue = null;
    });
});

// Or the orders that are sent would be those of other items.
on("submit", "#ask", (form, event) => {
  if (ordersDue) {
    event.preventDefault();
    ordersDue.then(() => form.requestSubmit(event.submitter));
  }
});

on("click", "[data-move]", (button) => {
  const row = button.closest("li");
  if (button.dataset.move === "up") row.previousElementSibling?.before(row);
  else row.nextElementSibling?.after(row);
  one("[data-settled]", row.closest("fieldset")).checked = true;
  button.focus();
});

one(".error[tabindex]")?.focus();

// An analysis under way

function replace(region, html) {
  const focused = region.contains(document.activeElement) && document.activeElement.id;
  const typed = all("input[id]:not([type=file]), select[id], textarea[id]", region).map((own) => [own.id, own.value]);
  const open = all("details", region).map((own) => own.open);
  region.innerHTML = html;
  all("details", region).forEach((own, place) => (own.open ||= Boolean(open[place])));
  for (const [id, value] of typed) if (document.getElementById(id)) document.getElementById(id).value = value;
  if (focused) document.getElementById(focused)?.focus();
}

async function refresh(address) {
  const response = await fetch(address + location.search);
  if (response.redirected || !response.ok) return location.replace(response.url);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  document.title = page.title;
  for (const region of all("[data-version]")) {
    const fresh = page.getElementById(region.id);
    if (fresh.dataset.version === region.dataset.version) continue;
    replace(region, fresh.innerHTML);
    delete region.dataset.follow;
    Object.assign(region.dataset, fresh.dataset);
  }
}

function say(words) {
  if (one("#task") && one("#task").textContent !== words) one("#task").textContent = words;
}

async function follow() {
  const state = one("#state[data-follow]");
  if (!state) return;
  try {
    const response = await fetch(state.dataset.follow);
    const status = response.ok ? await response.json() : {};
    if (status.stamp !== state.dataset.version) {
      await refresh(one("#act").action);
    } else if (status.state === "running") {
      const { task, done, total } = status.news;
      say(`${task}…`);
      if (total) Object.assign(one("progress"), { max: total, value: done });
      else one("progress").removeAttribute("value");
    }
  } catch {
    say("heterofit has stopped. Start it again, and open this analysis from its list.");
  }
  setTimeout(follow, one("#screen .heterofit") ? 300 : 80);
}
follow();
