import { chromium } from 'playwright-core';
import { expect, onTestFinished, test } from 'vitest';
import { startBoth, until } from '../support/proxy.js';
import { CALLS } from '../support/vendor.js';

const MARKUP = '<img src=x onerror=alert(1)>';

test('the status page shows calls as they come, by keyboard and on a narrow window, and markup stays text', async () => {
  const { proxy } = await startBoth({ options: { sandbox: true } });
  const browser = await chromium.launch({
    executablePath: process.env.CHROMIUM ?? '/usr/bin/chromium',
    args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1', '--no-proxy-server'],
  });
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  const complaints = [];
  page
    .on('console', (message) => complaints.push(message.text()))
    .on('pageerror', (error) => complaints.push(error.message));
  const reply = await page.goto(proxy.service.adminUrl);
  expect(reply.headers()['content-security-policy']).toMatch(/^default-src 'none'; script-src 'self';/);
  await page.getByText('No calls yet').waitFor();

  await proxy.send(...CALLS.tc3);
  await proxy.send(`/cos/${encodeURIComponent(MARKUP)}`);
  const rows = page.locator('#calls details:visible');
  await until(async () => expect(await rows.count()).toBe(2));
  expect(await page.locator('#rate').getAttribute('aria-label')).toContain('1 calls went well and 1 did not');

  await page.keyboard.press('Tab');
  await page.keyboard.type('nosuchkey');
  for (const key of ['Tab', 'Tab', 'Enter']) await page.keyboard.press(key);
  await proxy.send(...CALLS.v1);
  await until(async () => expect(await page.locator('#calls details').count()).toBe(3));
  expect(await rows.allInnerTexts()).toEqual([
    expect.stringMatching(/<img src=x onerror=alert\(1\)>[^]*Vendor's request id[^]*countersign sign/),
  ]);
  expect([await page.locator('img').count(), complaints]).toEqual([0, []]);

  await page.setViewportSize({ width: 360, height: 700 });
  await until(async () =>
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(360),
  );
});
