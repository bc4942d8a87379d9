// A tunnel belongs to the `up` that started it.
import { describe, expect, test } from 'vitest';
import {
  exchange,
  freePort,
  isAlive,
  need,
  sandbox,
  serve,
  startSshd,
  TRANSPORTS,
  until,
  withHost,
} from '../support';
import { dial, install, save } from './support';

const answerAt = (port) => exchange(dial(port), '');
const under = (box, env, ...args) => box.launch(['tunnel', ...args], { env }).ended;

/** Two servers with one host key and one name. $PROFILE picks one, and each lets the tunnels reach only its own target. */
async function withTwoAccounts(choose) {
  need('socat');
  const box = sandbox();
  const servers = {};
  const tunnels = [];
  const hostKey = box.key('host-key');
  for (const name of ['staging', 'prod']) {
    const target = await serve(box, (socket) => socket.end(name));
    const config = [`HostKey ${hostKey}`, `PermitOpen 127.0.0.1:${target}`];
    servers[name] = (await startSshd(box, { config, hostKeys: [] })).addHost(name, { known: false });
    box.write(`home/${name}.port`, `${servers[name].port}`);
    tunnels.push({ name, local: await freePort(), remote: `127.0.0.1:${target}` });
  }
  box.write('home/.ssh/known_hosts', `web ${box.read('host-key.pub')}`);
  box.append('home/.ssh/config', `${choose(servers)}\nHost web\nUser tester\nHostKeyAlias web\n`);
  save(box, ...tunnels);
  const answers = () => Promise.all(tunnels.map(({ local }) => answerAt(local)));
  return { box, servers, answers };
}

const BY_PROXY = () => 'Host web\nProxyCommand socat - TCP:127.0.0.1:$(cat ~/$PROFILE.port)';
const BY_MATCH = (servers) =>
  Object.entries(servers)
    .map(([name, { port }]) => `Match exec "test x$PROFILE = x${name}"\nHostName 127.0.0.1\nPort ${port}`)
    .join('\n');

describe.each(TRANSPORTS)('on %s', (transport) => {
  test.for([
    ['ProxyCommand', BY_PROXY],
    ['Match exec', BY_MATCH],
  ])('its %s has its variables after a cut, a later up and an upgrade', async ([, choose]) => {
    const { box, servers, answers } = await withTwoAccounts(choose);
    const secret = { TOKEN: 'never-on-disk' };
    install(box, 'old');
    const up = (PROFILE, name) =>
      box.run(
        process.execPath,
        [box.path('package/bin/sshdeck.js'), 'tunnel', 'up', name, '--transport', transport],
        {
          env: { PROFILE, ...secret },
        },
      );
    for (const name of ['staging', 'prod']) expect((await up(name, name)).status).toBe(0);
    expect((await up('prod', 'staging')).stderr).toContain('differs in PROFILE.');
    servers.staging.dropSessions();
    await until(() => servers.staging.logins === 2);
    expect(await answers()).toEqual(['staging', 'prod']);

    const old = await box.daemonPid();
    install(box, 'new');
    await until(() => !isAlive(old));
    expect([await answers(), servers.staging.logins, servers.prod.logins]).toEqual([
      ['staging', 'prod'],
      3,
      2,
    ]);
    expect(
      (await box.run('grep', ['-rl', secret.TOKEN, box.home, box.path('run'), box.path('tmp')])).stdout,
    ).toBe('');
  });
});

test('a password command has the variables of its own tunnel', async () => {
  const { box, sshd } = await withHost({ config: ['PasswordAuthentication yes'] }, { withKey: false });
  box.write('home/.config/sshdeck/config.toml', `password_command = 'echo "$SECRET"'\n`);
  const remote = await serve(box, (socket) => socket.end('in'));
  save(
    box,
    { name: 'right', local: await freePort(), remote },
    { name: 'wrong', local: await freePort(), remote },
  );
  expect((await under(box, { SECRET: 'correct horse' }, 'up', 'right')).status).toBe(0);
  expect((await under(box, { SECRET: 'guess' }, 'up', 'wrong')).status).toBe(1);
  expect(sshd.logins).toBe(1);
});

test('tunnels share a login for as long as no variable could change it', async () => {
  const plain = ({ staging }) => `Host web\nHostName 127.0.0.1\nPort ${staging.port}`;
  const { box, servers, answers } = await withTwoAccounts(plain);
  for (const name of ['staging', 'prod'])
    expect((await under(box, { PROFILE: name }, 'up', name)).status).toBe(0);
  expect(servers.staging.logins).toBe(1);
  box.write('home/.ssh/config', `${BY_PROXY()}\n${box.read('home/.ssh/config')}`);
  servers.staging.dropSessions();
  await until(() => servers.staging.logins === 2 && servers.prod.logins === 1);
  expect(await answers()).toEqual(['staging', 'prod']);
});

describe.each(TRANSPORTS)('on %s', (transport) => {
  test.for([
    ['ProxyCommand', () => 'Host web\nProxyCommand socat - TCP:127.0.0.1:$(cat ~/$(cat profile).port)'],
    ['Match exec', (servers) => BY_MATCH(servers).replaceAll('x$PROFILE = x', '-e ')],
  ])('its %s runs in the folder of its up', async ([, choose]) => {
    const { box, servers, answers } = await withTwoAccounts(choose);
    for (const name of ['staging', 'prod']) {
      box.write(`${name}-project/profile`, name);
      box.write(`${name}-project/${name}`, '');
      const args = ['tunnel', 'up', name, '--transport', transport];
      expect((await box.launch(args, { cwd: box.path(`${name}-project`) }).ended).status).toBe(0);
    }
    servers.staging.dropSessions();
    await until(() => servers.staging.logins === 2);
    expect(await answers()).toEqual(['staging', 'prod']);
  });
});

test('a variable in its entry keeps its value', async () => {
  const { box, servers } = await withTwoAccounts(() => '');
  const local = await freePort();
  const remote = await serve(box, (socket) => socket.end());
  for (const name of ['staging', 'prod']) box.append('home/.ssh/config', `Host ${name}\nHostKeyAlias web\n`);
  save(box, { name: 'db', host: ['$', '{TARGET:-prod}'].join(''), local, remote });
  expect((await under(box, { TARGET: 'staging' }, 'up', 'db')).status).toBe(0);
  expect((await under(box, {}, 'up', '--all')).stderr).toContain('differs in TARGET.');
  expect([servers.staging.logins, servers.prod.logins]).toEqual([1, 0]);
});

test('while it reconnects, an up with no -F leaves it its config', async () => {
  const { box, servers } = await withTwoAccounts(
    ({ prod }) => `Host web\nHostName 127.0.0.1\nPort ${prod.port}`,
  );
  const config = box.write('staging.conf', `${BY_PROXY()}\n${box.read('home/.ssh/config')}`);
  expect((await under(box, { PROFILE: 'staging' }, 'up', 'staging', '-F', config)).status).toBe(0);
  box.write('home/staging.port', `${await freePort()}`);
  servers.staging.dropSessions();
  await until(async () => (await under(box, {}, 'list')).stdout.includes('reconnecting'));
  expect((await under(box, {}, 'up', 'staging')).status).toBe(1);
  expect(servers.prod.logins).toBe(0);
});
