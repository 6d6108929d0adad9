import { Credentials } from '../../sample-app/admin/credentials.js';
import { HIT, MISS, serveSample } from './support.js';

const basic = (login: string) => ({ authorization: `Basic ${btoa(login)}` });

describe("the sample app's admin routes", () => {
  it('ask a browser to sign in, and take only the right password', async () => {
    process.env.ADMIN_PASSWORD = 'for:this test';
    const { url } = await serveSample();
    const page = (headers = {}) => fetch(`${url}/caches-dashboard`, { headers });

    for (const headers of [{}, basic('admin:'), basic('admin:for'), basic('ada:for:this test')]) {
      const refused = await page(headers);
      expect(refused.status).toBe(401);
      expect(refused.headers.get('www-authenticate')).toMatch(/^Basic /);
    }
    expect(await (await page(basic('admin:for:this test'))).text()).toMatch(/^\s*<!doctype html/i);
  });

  it('have a new password at each start if none is set, and reset the caches', async () => {
    process.env.ADMIN_PASSWORD = '';
    const { url, get } = await serveSample();
    const { password } = get(Credentials);
    const summary = async () => (await fetch(`${url}/reports/summary`)).headers.get('cache-status');
    const reset = async (login: string) =>
      (await fetch(`${url}/caches`, { method: 'DELETE', headers: basic(login) })).status;
    await summary();

    expect(password).not.toBe(new Credentials().password);
    expect([await reset('admin:'), await summary()]).toEqual([401, HIT]);
    expect([await reset(`admin:${password}`), await summary()]).toEqual([204, MISS]);
  });
});
