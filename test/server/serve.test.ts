import { once } from 'node:events';
import { readFileSync, readlinkSync, realpathSync, symlinkSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { Duplex, PassThrough } from 'node:stream';
import fc from 'fast-check';
import ssh2 from 'ssh2';
import { expect, test } from 'vitest';
import { emptyOnError } from '../../src/base/errors';
import { WireReader, WireWriter } from '../../src/net/wire';
import { Jail } from '../../src/server/jail';
import { SftpFolder } from '../../src/server/sftp-folder';
import { serveSftp } from '../../src/server/sftp-service';
import { PACKET } from '../../src/sftp/codec';
import { generateKey } from '../../src/ssh/keys/private-key';
import { allowFuseMounts, MIB, need, never, noise, readAll, sandbox, snapshot, until } from '../support';

function shareWithTraps(box) {
  box.write('share/page', 'hello');
  box.write('outside/secret', 'secret');
  for (const [name, target] of Object.entries({
    out: '../outside',
    leak: box.path('outside/secret'),
    dangling: '../outside/new',
    within: 'page',
  }))
    symlinkSync(target, box.path(`share/${name}`));
  return snapshot(box.path('outside'), true);
}

async function startShare(box, ...flags) {
  if (!box.exists('keys')) box.write('keys', box.read(`${box.key('home/.ssh/id_ed25519')}.pub`));
  const server = box.launch([
    'serve',
    box.folder('share'),
    '--authorized-keys',
    box.path('keys'),
    '-p',
    '0',
    ...flags,
  ]);
  const [, port, fingerprint] = await until(() =>
    server.stderr.match(/127.0.0.1:(\d+)\.\nThe host key is (\S+)\./),
  );
  box.write(
    'home/.ssh/config',
    `Host share\n  HostName 127.0.0.1\n  Port ${port}\n  StrictHostKeyChecking accept-new\n`,
  );
  return {
    server,
    port,
    fingerprint,
    sftp: (input, ...args) => box.run('sftp', [...args, '-b', '-', 'share'], { input }),
  };
}

test('it is read-only by default, keeps its host key, and offers nothing but SFTP', async () => {
  const box = sandbox();
  shareWithTraps(box);
  const before = snapshot(box.path('share'), true);
  const { sftp, fingerprint } = await startShare(box);
  expect((await sftp('get within\nls -l\ndf')).status).toBe(0);
  expect(box.read('home/within')).toBe('hello');
  for (const command of [
    'put within new',
    'rm page',
    'mkdir d',
    'rename page p',
    'chmod 777 page',
    'symlink page p',
  ])
    expect((await sftp(command)).status).toBe(1);
  expect(snapshot(box.path('share'), true)).toEqual(before);
  for (const args of [['share', 'id'], ['share'], ['-W', 'localhost:22', 'share']])
    expect((await box.run('ssh', args)).status).toBe(255);
  expect(box.tool('ssh-keygen', '-lf', box.path('home/.ssh/known_hosts'))).toContain(fingerprint);
  expect((await startShare(box)).fingerprint).toBe(fingerprint);
});

test('sftp writes, each step is logged with the key, and nothing leads outside', async () => {
  const box = sandbox();
  const outside = shareWithTraps(box);
  const { sftp, server } = await startShare(box, '--write');
  box.write('home/up', noise(3 * MIB));
  expect((await sftp('mkdir d\nput -p up d/up\nget d/up down\nrm page')).status).toBe(0);
  expect(snapshot(box.home).down).toBe(snapshot(box.home).up);
  const key = box.tool('ssh-keygen', '-lf', box.path('keys')).split(' ')[1];
  await expect
    .poll(() => server.stdout.trim().split('\n').map(JSON.parse))
    .toMatchObject([
      { event: 'upload', path: '/d/up', bytes: 3 * MIB, key },
      { event: 'download', path: '/d/up', bytes: 3 * MIB, key },
      { event: 'remove', path: '/page', key },
    ]);
  const escapes = [
    'get ../outside/secret',
    'get leak',
    'get out/secret',
    'put up out/x',
    'put up leak',
    'put up dangling',
    'chmod 777 leak',
    'rm out/secret',
    'rename d out/d',
    'mkdir out/d',
    'symlink /etc e',
    'symlink ../.. e',
    'ln out/secret h',
    'rmdir /',
  ];
  for (const command of escapes) expect((await sftp(command)).status, command).toBe(1);
  expect(snapshot(box.path('outside'), true)).toEqual(outside);
});

test('only listed keys get in, and only with a true signature', async () => {
  const box = sandbox();
  const line = (name, options, type) => `${options} ${box.read(`${box.key(name, type)}.pub`)}`;
  box.write(
    'keys',
    [
      line('plain', '', 'ecdsa'),
      line('harmless', 'restrict,no-pty'),
      line('limited', 'from="10.0.0.1, x"'),
      'rubbish\n',
    ].join(''),
  );
  box.key('unlisted');
  const { sftp, server, port } = await startShare(box);
  expect(server.stderr).toMatch(
    /line 3 is refused: the option "from" is not enforced.*\n.*line 4 is refused/,
  );
  const statuses = [];
  for (const name of ['plain', 'harmless', 'limited', 'unlisted'])
    statuses.push((await sftp('pwd', '-i', box.path(name))).status);
  expect(statuses).toEqual([0, 0, 255, 255]);

  const listed = ssh2.utils.parseKey(box.read('harmless.pub'));
  const key = Object.assign(ssh2.utils.parseKey(generateKey().text), {
    getPublicSSH: () => listed.getPublicSSH(),
  });
  const client = new ssh2.Client().connect({
    host: '127.0.0.1',
    port: Number(port),
    username: 'x',
    authHandler: [{ type: 'publickey', username: 'x', key }],
  });
  expect(await new Promise((resolve) => client.on('ready', resolve).on('error', resolve))).toMatchObject({
    level: 'client-authentication',
  });
});

test('rclone and sshdeck copy trees both ways', async () => {
  const box = sandbox();
  shareWithTraps(box);
  const { port } = await startShare(box, '--write');
  for (let index = 0; index < 150; index++)
    box.write(`tree/d${index % 2}/f${index}`, noise(index * 999, index));
  const remote = `:sftp,host=127.0.0.1,port=${port},key_file=${box.home}/.ssh/id_ed25519:`;
  const rclone = (...args) => box.run('rclone', ['--retries=1', '--low-level-retries=1', ...args]);
  for (const run of [
    () => rclone('copy', box.path('tree'), `${remote}a`),
    () => box.sshdeck('get', '-r', 'share:a', 'b'),
    () => box.sshdeck('put', '-r', '--verify', 'b', 'share:c'),
    () => rclone('copy', `${remote}c`, box.path('back')),
  ]) {
    const result = await run();
    expect(result, result.stderr).toMatchObject({ status: 0 });
  }
  expect(snapshot(box.path('back'))).toEqual(snapshot(box.path('tree')));
  for (const path of ['out/secret', '../outside/secret'])
    expect((await rclone('cat', remote + path)).stdout).toBe('');
});

test('sshfs reads and writes, and cannot be led outside', async () => {
  allowFuseMounts();
  const box = sandbox();
  shareWithTraps(box);
  await startShare(box, '--write');
  const point = box.folder('mnt');
  box.start('sshfs', ['-f', '-o', 'follow_symlinks', 'share:/', point]);
  box.cleanups.push(() => box.run('fusermount3', ['-uz', point]));
  await until(() => readFileSync('/proc/self/mounts', 'utf8').includes(point));
  await writeFile(`${point}/new`, 'written');
  expect([await readFile(`${point}/within`, 'utf8'), box.read('share/new')]).toEqual(['hello', 'written']);
  await expect(readFile(`${point}/leak`)).rejects.toThrow(/EACCES|EPERM/);
});

test('any requests each get an answer, and change nothing outside', async () => {
  const box = sandbox();
  const outside = shareWithTraps(box);
  const share = { jail: new Jail(box.path('share')), writable: true };
  const name = fc
    .array(fc.constantFrom('..', '.', '', 'out', 'leak', 'dangling', 'secret', 'a', 'b', '0', '\0'), {
      maxLength: 4,
    })
    .map((parts) => parts.join('/'));
  const field = fc.oneof(
    name,
    fc.constantFrom('posix-rename@openssh.com', 'statvfs@openssh.com'),
    fc.constantFrom(0, 1, 4, 26, 0o777, 2 ** 32 - 1),
  );
  const request = fc.tuple(
    fc.oneof(fc.constantFrom(...Object.values(PACKET).slice(2)), fc.integer({ min: 2, max: 255 })),
    fc.array(field, { maxLength: 5 }),
  );
  await fc.assert(
    fc.asyncProperty(fc.array(request, { maxLength: 20 }), async (requests) => {
      const [input, output] = [new PassThrough(), new PassThrough()];
      for (const [id, [type, fields]] of requests.entries()) {
        input.write(
          fields
            .reduce(
              (to, value) => (typeof value === 'string' ? to.bytes(value) : to.uint32(value)),
              new WireWriter().byte(type).uint32(id),
            )
            .frame(),
        );
      }
      const stream = Duplex.from({ readable: input.end(), writable: output });
      const answers = readAll(output);
      await serveSftp(stream, share, never);
      stream.end();
      const [reader, ids] = [new WireReader(await answers), []];
      while (reader.remaining > 0) ids.push(reader.bytes().readUInt32BE(1));
      expect(ids).toEqual(requests.map((_, id) => id));
    }),
  );
  expect(snapshot(box.path('outside'), true)).toEqual(outside);
  expect(box.list('.').filter((entry) => ['a', 'b', '0', 'secret'].includes(entry))).toEqual([]);
});

test('no guest can leave a link that leads outside, by any moves', async () => {
  const box = sandbox();
  shareWithTraps(box);
  const { sftp } = await startShare(box, '--write');
  const allowed =
    'mkdir a\nmkdir a/b\nln -s ../page a/l\nln -s ../../page a/b/l\nln -s . here\nrename a/l a/m\nrename a c\n';
  expect((await sftp(allowed)).status).toBe(0);
  for (const command of [
    'rename c/m moved',
    'rename c/b b',
    'ln -s here/.. up',
    'ln -s out/secret s',
    'ln -s .. here/up',
    'rename leak innocent',
  ])
    expect(await sftp(`${command}\n`), command).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('Permission denied'),
    });
});

test('any sequence of links and renames leaves every link inside', () => {
  const box = sandbox();
  const path = fc.constantFrom('a', 'b', 'l', 'a/b', 'a/l', 'a/b/l', 'b/l', 'l/l', 'a/b/b');
  const target = fc
    .array(fc.constantFrom('..', '..', '.', 'a', 'b', 'l'), { minLength: 1, maxLength: 3 })
    .map((parts) => parts.join('/'));
  const step = fc.oneof(
    fc.tuple(fc.constant(PACKET.symlink), target, path),
    fc.tuple(fc.constant(PACKET.rename), path, path),
  );
  let round = 0;
  fc.assert(
    fc.property(fc.array(step, { maxLength: 30, size: 'max' }), (steps) => {
      const root = box.folder(`${round++}/share`);
      box.folder(`${root}/a/b`);
      const folder = new SftpFolder({ jail: new Jail(root), writable: true });
      for (const [type, first, second] of steps)
        emptyOnError(() => [
          folder.answer(type, new WireReader(new WireWriter().bytes(first).bytes(second).finish())),
        ]);
      const reached = box
        .tool('find', root, '-type', 'l')
        .split('\n')
        .filter(Boolean)
        .flatMap((link) => emptyOnError(() => [realpathSync.native(link)]));
      expect(reached.filter((real) => !real.startsWith(root))).toEqual([]);
    }),
  );
});

test('SHA-1 signatures, DSA keys and group exchange are not taken or offered', async () => {
  const box = sandbox();
  const rsa = box.key('rsa', 'rsa', '-b', '2048');
  const dsaBlob = ['ssh-dss', 'p', 'q', 'g', 'y']
    .reduce((writer, field) => writer.bytes(field), new WireWriter())
    .finish();
  box.write('keys', `${box.read('rsa.pub')}ssh-dss ${dsaBlob.toString('base64')}\n`);
  const { server, port, sftp } = await startShare(box);
  expect(server.stderr).toContain('line 2 is refused: ssh-dss');
  const offered = await sftp('pwd\n', '-vv', '-i', rsa);
  expect(offered.status).toBe(0);
  expect(offered.stderr.split('peer server KEXINIT')[1].match(/KEX algorithms: .*/)[0]).not.toContain(
    'group-exchange',
  );
  const client = new ssh2.Client().on('error', () => {});
  const query = new WireWriter()
    .byte(50)
    .bytes('me')
    .bytes('ssh-connection')
    .bytes('publickey')
    .byte(0)
    .bytes('ssh-rsa');
  query.bytes(Buffer.from(box.read('rsa.pub').split(' ')[1], 'base64'));
  const steps = [
    {
      type: 'signer',
      username: 'me',
      query: query.finish(),
      sign: () => client.emit('error', new Error('taken')),
    },
  ];
  client.connect({ host: '127.0.0.1', port, username: 'me', authHandler: () => steps.shift() ?? false });
  expect((await once(client, 'error'))[0].level).toBe('client-authentication');
});

test("AsyncSSH's client makes its symlinks the right way round", async () => {
  const box = sandbox();
  box.write('share/page', 'hello');
  const { port } = await startShare(box, '--write');
  const script = `import asyncio, asyncssh
async def main():
    async with asyncssh.connect('127.0.0.1', ${port}, username='me', known_hosts=None, config=None, client_keys=['${box.home}/.ssh/id_ed25519']) as link:
        await (await link.start_sftp_client()).symlink('page', 'link')
asyncio.run(main())`;
  const env = { PYTHONPATH: dirname(need('python3/dist-packages/asyncssh')), PYTHONDONTWRITEBYTECODE: '1' };
  const result = await box.run(need('python3'), ['-c', script], { env });
  expect(result, result.stderr).toMatchObject({ status: 0 });
  expect(readlinkSync(box.path('share/link'))).toBe('page');
});

test('a guest may offer 20 keys, and no more', async () => {
  const box = sandbox();
  await startShare(box);
  const wrong = Array.from({ length: 20 }, (_, index) => ['-i', box.key(`wrong${index}`)]);
  const logIn = async (count) => {
    const keys = [...wrong.slice(0, count).flat(), '-i', box.path('home/.ssh/id_ed25519')];
    return (await box.run('sftp', ['-b', '-', ...keys, 'share'], { input: 'pwd\n' })).status;
  };
  expect([await logIn(19), await logIn(20)]).toEqual([0, 255]);
});

test('a guest who only ever asks is dropped after 100 requests', async () => {
  const { port } = await startShare(sandbox());
  const client = new ssh2.Client();
  let requests = 0;
  const authHandler = () => {
    requests++;
    return 'none';
  };
  const closed = new Promise((resolve) => client.on('error', resolve).on('close', resolve));
  client.connect({ host: '127.0.0.1', port, username: 'me', authHandler });
  await closed;
  expect(requests).toBe(101);
});
