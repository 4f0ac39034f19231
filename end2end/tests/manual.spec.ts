import { expect, test } from "../support/fixtures.ts";

test("Help opens the manual, whose pages, headings and pictures all come from the server", async ({ dash, weft }) => {
  const { page } = dash;
  await dash.open("/");
  await page.getByRole("link", { name: "Help" }).click();
  await expect(page.getByRole("heading", { level: 1 })).toHaveText("The weft manual");
  await page.getByRole("link", { name: "The dashboard", exact: true }).click();
  await expect(page.locator("main img").first()).not.toHaveJSProperty("naturalWidth", 0);

  const anchors = new Map<string, string[]>();
  const links = new Set([page.url()]);
  for (const link of links) {
    const [address = "", anchor] = link.split("#");
    if (!anchors.has(address)) {
      expect((await page.goto(address))?.status(), address).toBe(200);
      anchors.set(address, await page.locator("[id]").evaluateAll((all) => all.map((it) => it.id)));
      const found = await page.locator("a").evaluateAll((all) => all.map((it) => (it as HTMLAnchorElement).href));
      for (const href of found.filter((it) => it.startsWith(`${weft.origin}/help/`))) links.add(href);
    }
    if (anchor !== undefined) expect(anchors.get(address), link).toContain(anchor);
  }
  expect(anchors.size).toBeGreaterThan(25);
});
