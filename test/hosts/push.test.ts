// `put` and `sync` to many hosts.
import { expect, test } from 'vitest';
import { freePort, openDeck, SFTP_SERVER, sandbox, serve, startSshd, until } from '../support';

/** Hosts web1, web2… on one server, each with a folder of its own for a home. */
async function withHomes(count) {
  const box = sandbox();
  const sftp = box.write('sftp', `#!/bin/sh\nexec ${SFTP_SERVER} -d "$HOME/$TEST_HOST"\n`, 0o755);
  const sshd = await startSshd(box, { sftp, config: ['MaxStartups 100'] });
  const names = Array.from({ length: count }, (_, index) => `web${index + 1}`);
  for (const name of names) {
    box.folder(`remote/${name}`);
    sshd.addHost(name, { options: [`SetEnv TEST_HOST=${name}`] });
  }
  return { box, sshd, names };
}

test('a put to 20 hosts, with one down and one frozen, reports the other 18 without waiting', async () => {
  const { box, sshd, names } = await withHomes(18);
  sshd.addHost('web-down', { port: await freePort() });
  sshd.addHost('web-frozen', { port: await serve(box, () => {}) });
  box.write('home/motd', 'hello');
  const running = box.launch(['put', '--hosts', 'web*', 'motd', ':']);
  await until(() => running.stderr.includes('waiting for web-frozen\n'));
  const reported = running.stdout.match(/^web\d+(?=: copied 1 file)/gm);
  expect(reported.sort()).toEqual(names.toSorted());
  expect(names.map((name) => box.read(`remote/${name}/motd`))).toEqual(names.map(() => 'hello'));
  expect(running.stderr).toMatch(/^sshdeck: web-down: connect to web-down: /m);
  running.child.kill('SIGINT');
  expect(await running.ended).toMatchObject({
    status: 130,
    stderr: expect.stringContaining('18 ok, 2 failed'),
  });
});

test('a sync has a plan and a result for each host, and a pipe reaches them all', async () => {
  const { box } = await withHomes(3);
  box.write('home/site/index', 'new');
  box.write('remote/web1/www/stale', 'x');
  box.write('remote/web3/www', 'in the way');
  const sync = (...flags) => box.sshdeck('sync', '--hosts', 'web*', '--delete', ...flags, 'site', ':www');
  expect((await sync('-n')).stdout).toContain('web1: + index\nweb1: - stale\n');
  expect(box.list('remote/web1/www')).toEqual(['stale']);
  const { status, stdout } = await sync('--json');
  expect([status, JSON.parse(stdout)]).toMatchObject([
    1,
    [
      { host: 'web1', ok: true, copied: 1, deleted: 1, plan: [{ action: 'add' }, { action: 'delete' }] },
      { host: 'web2', ok: true, copied: 1 },
      { host: 'web3', ok: false, errors: [expect.stringContaining('www')] },
    ],
  ]);
  const piped = box.launch(['put', '--hosts', 'web[12]', '--fanout', '1', '-', ':note'], { input: 'piped' });
  expect([(await piped.ended).status, box.read('remote/web1/note'), box.read('remote/web2/note')]).toEqual([
    0,
    'piped',
    'piped',
  ]);
  for (const line of [
    'put --hosts web* site/index web1:',
    'put --fanout 2 site/index web1:',
    'sync --hosts web* --watch site :',
  ])
    expect((await box.sshdeck(...line.split(' '))).status, line).toBe(2);
});

test('the deck syncs marked hosts, but only as far as the plans that it showed', async () => {
  const { box } = await withHomes(2);
  box.write('home/site/index', 'new');
  box.write('remote/web1/www/stale', 'x');
  const deck = await openDeck(box);
  await deck.sees('web2');
  deck.press('*', 'u');
  await deck.sees('Send to 2 hosts');
  deck.press('site', 'Down', 'www', 'Down', 'Left', 'Enter');
  await deck.sees(/web1: 1 to add, 0 to update, 1 to delete.*\n│ - stale[\s\S]*\+ index/);
  box.write('remote/web2/www/precious', 'x');
  deck.press('y');
  await deck.sees(/1 ok, 1 failed[\s\S]*copied 1 file[\s\S]*changed since the plan was shown/);
  expect([box.list('remote/web1/www'), box.list('remote/web2/www')]).toEqual([['index'], ['precious']]);
  deck.press('q', 'u');
  await deck.sees('Send to 2 hosts');
  deck.press('site', 'Down', '~', 'Enter');
  await deck.sees('2 hosts: 2 ok');
  expect(box.read('remote/web2/site/index')).toBe('new');
});
