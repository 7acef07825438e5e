// The password's form, and logging out.

import { call } from "./api.js";
import { byId, setText } from "./dom.js";
import { oneAtATime } from "./forms.js";
import { sentence } from "./words.js";

const [form, password, problem, logOut] = ["login", "password", "password-problem", "log-out"].map(byId);

export function showLogin(isNeeded) {
  if (form.hidden !== isNeeded) return;
  form.hidden = !isNeeded;
  if (isNeeded) {
    logOut.hidden = true;
    password.focus();
  }
}

export async function offerLogOut() {
  logOut.hidden = !(await call("session")).logged_in;
}

export function onLoginChange(refresh) {
  form.addEventListener("submit", oneAtATime(async () => {
    setText(problem, "");
    password.removeAttribute("aria-invalid");
    try {
      await call("session", "POST", { password: password.value });
      password.value = "";
      await refresh();
    } catch (refusal) {
      setText(problem, sentence(refusal.message));
      password.setAttribute("aria-invalid", "true");
      password.focus();
      password.select();
    }
  }));
  // Loading the page anew leaves nothing of the house in it. If the gateway is lost, the banner says so.
  logOut.addEventListener("click", () => call("session", "DELETE").then(() => location.reload(), refresh));
}
