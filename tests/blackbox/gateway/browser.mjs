// Headless Chromium. For each line of input it opens the link, signs in, approves and signs out.

import { createInterface } from "node:readline";

import { browser } from "./chromium.mjs";

async function approve({ link, account }) {
  const context = await browser.newContext({ ignoreHTTPSErrors: true });
  const ours = async () => (await context.cookies()).filter(({ name }) => name === "__Host-bursar");
  const page = await context.newPage();
  await page.goto(link);
  await page.fill("[name=login]", account);
  await page.fill("[name=password]", "any");
  await page.click("button[type=submit]");
  await page.getByRole("button", { name: "Continue" }).click();

  const seen = { person: await page.textContent("#person"), scopes: await page.textContent("#scopes") };
  seen.script_sees = await page.evaluate(() => document.cookie);
  // A refresh shows as a new cookie.
  const [first] = await ours();
  while ((await ours())[0].value === first.value) await page.reload();
  await page.getByRole("button", { name: "Approve" }).click();
  seen.answered = await page.textContent("h1:not(:has-text('Let this'))");
  [seen.cookie] = await ours();
  await page.click("#sign-out");
  seen.signed_out = await page.textContent("h1:not(:has-text('Approved'))");
  return { ...seen, cookies_left: (await ours()).length };
}

try {
  for await (const line of createInterface({ input: process.stdin })) {
    console.log(JSON.stringify(await approve(JSON.parse(line))));
  }
} finally {
  await browser.close();
}
