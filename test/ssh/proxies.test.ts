// A ProxyCommand is treated as ssh treats it, and a config is read as ssh reads it.
import { chmodSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { descendantsOf, isAlive, kill, need, sandbox, startSshd, until, withHost } from '../support';
import { leftoversUnder } from '../support/leftovers';
import { execOn, KNOWN, startOn, WAYS } from './beside-ssh';

const IN = { status: 0, stdout: 'in\n' };
const CONNECT = 'exec socat - "TCP:$1:$2"';

async function withProxy(lines, { options = [], ...rest } = {}) {
  need('socat');
  const box = sandbox();
  const sshd = await startSshd(box);
  const proxy = box.write('proxy', `#!/bin/sh\n${lines(box, sshd)}\n`, 0o755);
  sshd.addHost('web', { ...rest, options: [`ProxyCommand ${proxy} %h %p`, ...options] });
  return box;
}

describe.each(WAYS)('with %s', (way) => {
  test('a proxy may make the key and record the host key before it connects, and it runs once', async () => {
    const prepare = (box, sshd) => {
      sshd.authorize(box.key('made'));
      box.write('host-key', sshd.knownHostsLine());
      return `echo >>~/runs; sleep 0.3; cp ../made ~/key; cp ../host-key ${box.path(KNOWN)}; ${CONNECT}`;
    };
    const box = await withProxy(prepare, { options: ['IdentityFile ~/key'], withKey: false, known: false });
    expect(await execOn(box, way, 'echo in')).toMatchObject(IN);
    expect(box.read('home/runs')).toBe('\n');
  });

  test('a proxy may load the agent before it connects', async () => {
    const load = (box, sshd) => {
      sshd.authorize(box.key('made'));
      return `ssh-add -q ../made </dev/null; ${CONNECT}`;
    };
    const box = await withProxy(load, { withKey: false });
    await box.startAgent();
    expect(await execOn(box, way, 'echo in')).toMatchObject(IN);
  });

  test('a proxy that fails is reported at once, though its child keeps stderr', async () => {
    const box = await withProxy(() => 'sleep 600 >/dev/null & echo $! >~/child; echo no token >&2; exit 1');
    const running = startOn(box, way, 'echo in');
    await until(() => running.child.exitCode !== null);
    kill(Number(box.read('home/child')));
    expect(await running.ended).toMatchObject({ status: 255, stderr: expect.stringContaining('no token') });
  });

  test('a proxy may succeed and leave its streams to a child', async () => {
    const box = await withProxy(() => 'exec 5<&0; socat - "TCP:$1:$2" <&5 &');
    expect(await execOn(box, way, 'sleep 0.5; echo in')).toMatchObject(IN);
  });

  test("a token within a shell's braces is filled in", async () => {
    need('socat');
    const { box } = await withHost({}, { options: ['ProxyCommand socat - TCP:%h:${P:-%p}'] });
    expect(await execOn(box, way, 'echo in')).toMatchObject(IN);
  });
});

test('a proxy that wants ssh for its parent has that on the OpenSSH transport, which the error suggests', async () => {
  const box = await withProxy(() => `test "$(cat /proc/$PPID/comm)" = ssh || exit 1; ${CONNECT}`);
  for (const way of ['ssh', 'openssh']) expect(await execOn(box, way, 'echo in')).toMatchObject(IN);
  expect(await box.sshdeck('exec', 'web', 'echo in')).toMatchObject({
    status: 255,
    stderr: expect.stringContaining('try --transport openssh'),
  });
});

test.for(['ssh2', 'openssh'])('on %s, a proxy that is still waiting ends with the login', async (way) => {
  const box = await withProxy(() => 'echo $$ >~/pid; exec sleep 600', { options: ['ConnectTimeout 2'] });
  expect((await execOn(box, way, 'true')).status).toBe(255);
  await until(() => !isAlive(Number(box.read('home/pid'))));
});

test('a Host line with no-break spaces is read as it is meant, where ssh refuses it', async () => {
  const { box } = await withHost();
  const config = box.read('home/.ssh/config');
  box.write('home/.ssh/config', config.replace('Host web', 'Host\u00a0db\u00a0web'));
  expect((await execOn(box, 'ssh', 'echo in')).status).toBe(255);
  for (const way of ['ssh2', 'openssh']) expect(await execOn(box, way, 'echo in')).toMatchObject(IN);
});

test.for([
  ['is its only member', [], [], 0],
  ['lists another member', ['other'], ['other:x:7:7::/:/bin/sh'], 255],
  ['is the main group of another account', [], ['other:x:7:GID::/:/bin/sh'], 255],
])("a config that a group may write, where the user's group %s", async ([, members, accounts, status]) => {
  const { box } = await withHost();
  box.append('home/.ssh/config', 'Match exec "echo >>ran"\n');
  box.append('client.passwd', accounts.map((line) => `${line.replace('GID', process.getgid())}\n`).join(''));
  box.write('client.group', `me:x:${process.getgid()}:${members}\n`);
  chmodSync(box.path('home/.ssh/config'), 0o660);
  for (const way of WAYS) expect([way, (await execOn(box, way, 'true')).status]).toEqual([way, status]);
  expect(box.exists('home/ran')).toBe(status === 0);
});

test('a master that misses its signal is ended all the same, also after kill -9, and no folder stays', async () => {
  const { box } = await withHost();
  const running = startOn(box, 'openssh', 'echo in; cat', { input: null });
  await until(() => running.stdout);
  const [master] = descendantsOf(running.child.pid);
  // A stopped process takes no notice of SIGTERM.
  kill(master, 'SIGSTOP');
  kill(running.child.pid);
  await until(() => !isAlive(master) && box.list('run/sshdeck').every((name) => !name.startsWith('ssh')));
  await until(() => leftoversUnder(box.path('run/sshdeck')).processes.length === 0);
});

test("a killed command's folder for its proxy is cleared by the next", async () => {
  const box = await withProxy(() => CONNECT);
  const folders = () => box.list('run/sshdeck').filter((name) => name.startsWith('ssh'));
  const running = startOn(box, 'ssh2', 'echo in; cat', { input: null });
  await until(() => running.stdout);
  kill(running.child.pid);
  await running.ended;
  expect(folders()).toHaveLength(1);
  expect(await execOn(box, 'ssh2', 'echo in')).toMatchObject(IN);
  expect(folders()).toEqual([]);
});
