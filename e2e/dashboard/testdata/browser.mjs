import assert from "node:assert/strict";
import { createRequire } from "node:module";

export const given = JSON.parse(process.env.GIVEN);
export const require = createRequire(import.meta.url);

// Runs a test in a new browser. Any script error, breach of the content
// security policy or request to another server fails it.
export async function inBrowser(test) {
  const browser = await require(given.playwright).chromium.launch({
    executablePath: given.chromium,
    chromiumSandbox: process.getuid?.() !== 0,
    timeout: 180_000,
    args: ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update", "--disable-sync", "--font-render-hinting=none"],
  });
  try {
    const context = await browser.newContext({ baseURL: given.url, viewport: { width: 1280, height: 800 }, permissions: ["clipboard-read", "clipboard-write"] });
    context.setDefaultTimeout(90_000);
    const page = await context.newPage();
    const faults = [];
    page.on("pageerror", (error) => faults.push(String(error)));
    page.on("console", (message) => /Content.Security.Policy/i.test(message.text()) && faults.push(message.text()));
    page.on("request", (request) => request.url().startsWith(given.url) || faults.push(`fetched ${request.url()}`));
    await test(page);
    assert.deepEqual(faults, []);
  } finally {
    await browser.close();
  }
}

// Clicks a button or a link, and waits for the page that it leads to.
export async function follow(page, role, name, exact = false) {
  await Promise.all([page.waitForEvent("load"), page.locator("main").getByRole(role, { name, exact }).first().click()]);
}

export async function signIn(page, token) {
  await page.goto("/signin");
  await page.getByLabel("Token").fill(token);
  await follow(page, "button", "Sign in");
}
