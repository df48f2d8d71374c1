// Chromium with a phone's screen. For each line of input it opens the link, logs in and approves.

import { createInterface } from "node:readline";

import { browser } from "./chromium.mjs";

async function approve({ link, name, password, code, untick, picture }) {
  const context = await browser.newContext({ ignoreHTTPSErrors: true, isMobile: true, viewport: { width: 360, height: 740 } });
  const page = await context.newPage();
  await page.goto(link);
  const seen = { before_login: await page.innerText("main") };
  await page.getByLabel("Operator's name").fill(name);
  await page.getByLabel("Password").fill(password);
  await page.getByRole("button", { name: "Log in" }).click();

  await page.getByRole("checkbox", { name: untick }).uncheck();
  seen.shown = await page.innerText("main");
  seen.width = await page.evaluate(() => document.documentElement.scrollWidth);
  seen.script_sees = await page.evaluate(() => document.cookie);
  if (picture) await page.screenshot({ path: picture, fullPage: true });
  await page.getByLabel("The code").fill(code);
  await page.getByRole("button", { name: "Approve" }).click();
  return { ...seen, outcome: await page.innerText("#outcome") };
}

try {
  for await (const line of createInterface({ input: process.stdin })) {
    console.log(JSON.stringify(await approve(JSON.parse(line))));
  }
} finally {
  await browser.close();
}
