import { once } from 'node:events';
import { statSync, symlinkSync, utimesSync } from 'node:fs';
import { promisify } from 'node:util';
import ssh2 from 'ssh2';
import { expect, test } from 'vitest';
import { parseAddress } from '../../src/capsule/address';
import { CapsuleClient } from '../../src/capsule/client';
import { CapsuleFolder } from '../../src/server/capsule/folder';
import { serveCapsules } from '../../src/server/capsule/server';
import { generateKey } from '../../src/ssh/keys/private-key';
import { isAlive, need, never, noise, poolFor, sandbox, snapshot, until } from '../support';
import { program, withCapsules } from './support';

test("OpenSSH's ssh and scp -O work, for listed commands only and within the content", async () => {
  const { box, ssh, stranger } = await withCapsules();
  box.write('one/content/file', noise(300_000));
  box.write('secret', 'secret');
  symlinkSync(box.path('secret'), box.path('one/content/link'));
  box.append('one/commands', 'wc -c <path>\nenv\n');
  expect((await ssh('-o', 'SetEnv=HOST=two.test', 'capsule@one.test')).stdout).toContain(
    'Welcome to two.test',
  );
  expect((await ssh('capsule@one.test', 'ls /')).stdout).toBe('about.gmi\nfile\nlink\nmain.gmi\n');
  expect((await ssh('capsule@one.test', 'wc -c file')).stdout).toMatch(/^300000 /);
  expect(
    (await ssh('-o', 'SetEnv=LANG=C LD_PRELOAD=x TZ=../x', 'capsule@one.test', 'env')).stdout
      .match(/^\w+/gm)
      .sort(),
  ).toEqual(['HOST', 'IDENT', 'LANG', 'PATH']);
  expect((await box.run('scp', ['-O', ...stranger, 'capsule@one.test:/file', 'copy'])).status).toBe(0);
  expect(snapshot(box.home).copy).toBe(snapshot(box.path('one/content')).file);

  for (const command of ['id', 'cat file; id', 'cat file file', 'wc -l file', 'scp -t /x']) {
    expect(await ssh('capsule@one.test', command)).toMatchObject({
      status: 127,
      stdout: 'Command not found\n',
    });
  }
  for (const command of [
    'cat ../host_key',
    'cat link',
    `cat ${box.path('secret')}`,
    'wc -c link',
    'wc -c ../../secret',
    'gemini /%2e%2e/host',
    'wc -c --help',
  ]) {
    expect(await ssh('capsule@one.test', command)).toMatchObject({
      status: expect.toSatisfy((status) => status > 0),
      stdout: '',
    });
  }
});

test('a template that cannot be read is refused without its real path', async () => {
  const { box, ssh } = await withCapsules();
  box.write('one/content/main.gmi', 'a\0\0binary');
  expect(await ssh('-T', 'capsule@one.test')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^it is binary or UTF-32/m),
  });
});

test("listed commands are the system's, flags and all, as on the reference server", async () => {
  const { box, ssh, stranger } = await withCapsules();
  box.append(
    'one/commands',
    'scp -r -f <path>\nscp -t <path>\nscp -p -f <path>\nls -l <path>\necho <path>\n',
  );
  utimesSync(box.write('one/content/folder/tool', 'tool', 0o750), 1e9, 1e9);
  box.write('home/upload', 'sent');
  for (const args of [
    ['-r', 'capsule@one.test:/folder', '.'],
    ['-p', 'capsule@one.test:/folder/tool', 'kept'],
    ['capsule@one.test:/folder/tool', 'plain'],
    ['upload', 'capsule@one.test:/upload'],
  ]) {
    const result = await box.run('scp', ['-O', ...stranger, ...args]);
    expect(result, result.stderr).toMatchObject({ status: 0 });
  }
  expect([box.read('home/folder/tool'), box.read('one/content/upload')]).toEqual(['tool', 'sent']);
  expect(statSync(box.path('home/kept'))).toMatchObject({ mode: 0o100750, mtimeMs: 1e12 });
  expect(statSync(box.path('home/plain')).mode).toBe(0o100750);
  expect((await ssh('capsule@one.test', 'echo /folder/')).stdout).toMatch(/content\/folder\/\n$/);
  expect((await ssh('capsule@one.test', 'ls -l folder')).stdout).toMatch(/^-rwxr-x--- .* tool$/m);
  expect((await ssh('capsule@one.test')).stdout).toContain('Welcome to default');
});

test('with --keyless, a visitor with no key gets in, and one with a key is still known by it', async () => {
  const { box, ssh } = await withCapsules('--keyless');
  box.write('one/content/main.gmi', '[{{ .env.IDENT }}]');
  expect((await ssh('-o', 'PubkeyAuthentication=no', 'capsule@one.test')).stdout).toBe('[]');
  expect((await ssh('capsule@one.test')).stdout).toMatch(/^\[ssh-ed25519 /);
});

test('it outlives visitors who leave in the middle of an answer', async () => {
  const { box, server, get } = await withCapsules();
  program(box, 'waiting', 'echo started; cat');
  const { client, port } = {
    client: new ssh2.Client().on('error', () => {}),
    port: server.stderr.match(/:(\d+),/)[1],
  };
  await once(
    client.connect({ host: '127.0.0.1', port, username: 'capsule', privateKey: box.read('stranger') }),
    'ready',
  );
  const channel = await promisify(client.exec.bind(client))('waiting');
  await once(channel, 'data');
  channel.close();
  await until(() => server.stdout.includes('waiting') || server.child.exitCode !== null);
  expect((await get('one.test')).status).toBe(0);
  client.end();
});

test('a group gets its own commands; there is no password, terminal or forwarding', async () => {
  const { box, ssh } = await withCapsules();
  box.write('one/commands-admin', 'echo admin\n');
  expect((await ssh('capsule@one.test', 'echo admin')).status).toBe(127);
  box.write('one/group', box.read('stranger.pub').replace(/\S+\n/, 'admin\n'));
  expect((await ssh('capsule@one.test', 'echo admin')).stdout).toBe('admin\n');
  expect((await ssh('-o', 'PubkeyAuthentication=no', 'capsule@one.test')).stderr).toContain(
    'Permission denied (publickey)',
  );
  expect((await ssh('-tt', 'capsule@one.test')).stderr).toContain('PTY allocation request failed');
  expect((await ssh('-W', 'localhost:22', 'capsule@one.test')).status).toBe(255);
});

/** A capsule served from this process, since only that can be given short time limits. */
async function withLimits(limits) {
  const box = sandbox();
  box.write('one/content/main.gmi', 'front');
  box.write('one/commands', 'tpl\n');
  const server = await serveCapsules({
    hostKey: generateKey().text,
    at: { host: '127.0.0.1', port: 0 },
    capsules: [new CapsuleFolder(box.path('one'))],
    limits,
  });
  box.cleanups.push(() => server.close());
  return { box, server };
}

// With 3 MB the program has ended before the pause is over, and with 40 MB it is still writing.
test.for([3, 40])('a visitor who pauses within a download of %i MB gets all of it', async (megabytes) => {
  const { box, server } = await withLimits({ idleSeconds: 1, silenceSeconds: 2, commandSeconds: 60 });
  program(box, 'large', `head -c ${megabytes}000000 /dev/zero`);
  need('libnss_wrapper.so');
  const options = `-p ${server.port} -i ${box.key('visitor')} -o StrictHostKeyChecking=accept-new`;
  const { stdout } = await box.run('sh', ['-c', `ssh ${options} capsule@127.0.0.1 large | (sleep 4; wc -c)`]);
  expect(Number(stdout)).toBe(megabytes * 1e6);
});

test('a program is stopped at its time limit; an idle visitor is dropped, and reconnects unnoticed', async () => {
  const { box, server } = await withLimits({ idleSeconds: 1, silenceSeconds: 1, commandSeconds: 60 });
  program(box, 'slow', `sleep 1000 & echo $! >${box.path('pid')}; wait`);
  const pool = poolFor(box);
  const visit = (command) =>
    new CapsuleClient(pool).visit(parseAddress(`ssh -p ${server.port} capsule@127.0.0.1 ${command}`), {
      signal: never,
    });
  expect(await visit('slow')).toMatchObject({ status: 1, stderr: 'it was silent for 1 seconds\n' });
  const [first] = pool.connections;
  await visit('');
  expect(pool.connections).toEqual([first]);
  await first.closed;
  expect(String((await visit('')).body)).toBe('front');
  expect(isAlive(Number(box.read('pid')))).toBe(false);
});
