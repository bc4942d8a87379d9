import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { statSync } from 'node:fs';
import fc from 'fast-check';
import ssh2 from 'ssh2';
import { expect, test } from 'vitest';
import { HostKeyError } from '../../src/ssh/errors';
import { generateKey, parsePrivateKey, publicHalf } from '../../src/ssh/keys/private-key';
import { knownHostsLine, parseKnownKeys } from '../../src/ssh/trust/known-hosts';
import {
  CODES,
  freePort,
  PASSWORD,
  poolFor,
  sandbox,
  scripted,
  serve,
  startSshd,
  Terminal,
  TRANSPORTS,
  withHost,
  withRelayedHost,
} from '../support';
import { need } from '../support/tools';
import { certifiedHost, execOn, KNOWN, WAYS } from './beside-ssh';

test.each(TRANSPORTS.flatMap((transport) => ['yes', 'no'].map((hashed) => [transport, hashed])))(
  'on %s, an accepted key is recorded so that ssh knows it (hashed: %s)',
  async (transport, hashed) => {
    const { box, sshd } = await withHost({}, { known: false, options: [`HashKnownHosts ${hashed}`] });
    if (transport === 'ssh2') box.write('home/.ssh/known_hosts', '# no newline at the end');
    const prompter = scripted('yes');
    await poolFor(box, { transport }, prompter).hold({ host: 'web' }).connection();
    expect(prompter.asked[0].details.join()).toContain(
      box.tool('ssh-keygen', '-lf', sshd.hostKeys[0]).split(' ')[1],
    );
    expect(box.read('home/.ssh/known_hosts').includes('|1|')).toBe(hashed === 'yes');
    expect((await box.run('ssh', ['-o', 'StrictHostKeyChecking=yes', 'web', 'true'])).status).toBe(0);
  },
);

test.for(WAYS)("on %s, the key's own fingerprint is a yes, and another is not", async (way) => {
  const { box, sshd } = await withHost({}, { known: false });
  const answering = async (key) => {
    box.write('answer', box.tool('ssh-keygen', '-lf', key).split(' ')[1]);
    // ssh asks again after a wrong one.
    const script = `#!/bin/sh\ncat ${box.path('answer')}\necho no >${box.path('answer')}\n`;
    Object.assign(box.env, {
      SSH_ASKPASS: box.write('askpass', script, 0o755),
      SSH_ASKPASS_REQUIRE: 'force',
    });
    return (await execOn(box, way, 'true')).status;
  };
  expect([await answering(box.key('other')), box.exists(KNOWN)]).toEqual([255, false]);
  expect([await answering(sshd.hostKeys[0]), box.exists(KNOWN)]).toEqual([0, true]);
});

test.for(WAYS)('on %s, a known_hosts that cannot be read is passed over', async (way) => {
  const { box } = await withHost({}, { options: ['GlobalKnownHostsFile /'] });
  box.write('home/.ssh/known_hosts2', box.read(KNOWN), 0);
  const known = await execOn(box, way, 'true');
  expect(known).toMatchObject({ status: 0, stderr: expect.not.stringContaining('warning') });
  box.write(KNOWN, '');
  const { status, stderr } = await execOn(box, way, 'true');
  expect([status, stderr.includes('known_hosts2: permission denied')]).toEqual([255, way !== 'ssh']);
});

test('a key that the server shows but cannot sign with is not recorded', async () => {
  // No real server lies about its key.
  const box = sandbox();
  const [held, shown] = [generateKey(), generateKey()];
  const forged = Object.assign(ssh2.utils.parseKey(held.text), { getPublicSSH: () => shown.publicKey.blob });
  const server = new ssh2.Server({ hostKeys: [{ key: forged }] }, (client) => client.on('error', () => {}));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  box.cleanups.push(() => server.close());
  const link = poolFor(box, { options: ['StrictHostKeyChecking accept-new'] }).hold({
    host: '127.0.0.1',
    port: server.address().port,
  });
  await expect(link.connection()).rejects.toThrow(HostKeyError);
  expect(box.exists('home/.ssh/known_hosts')).toBe(false);
});

test('an option that restricts trust is never passed over, even where ssh2 is insisted on', async () => {
  const { box } = await withHost({}, { options: ['RevokedHostKeys /dev/null'] });
  expect(await box.sshdeck('exec', '--transport', 'ssh2', 'web', 'true')).toMatchObject({
    status: 255,
    stderr: expect.stringContaining('RevokedHostKeys is set in'),
  });
});

test('ssh2 refuses a host whose authority may be revoked, and only one that has a certificate', async () => {
  const box = sandbox();
  await certifiedHost(box, '127.0.0.1');
  const name = box.read(KNOWN).split(' ')[1];
  box.write(KNOWN, `${name} ${box.read('certified.pub')}@revoked * ${box.read('ca.pub')}`);
  (await startSshd(box)).addHost('plain');
  const exec = (alias) => box.sshdeck('exec', '--transport', 'ssh2', alias, 'true');
  expect([await exec('web'), await exec('plain')]).toMatchObject([
    { status: 255, stderr: expect.stringContaining('line 2 revokes a key') },
    { status: 0 },
  ]);
});

test('with an -i that is missing the usual keys are tried, and an unknown -o is pointed out', async () => {
  const { box } = await withHost();
  expect(await box.sshdeck('exec', '-i', 'absent', '-o', 'Colour=red', 'web', 'true')).toMatchObject({
    status: 0,
    stderr: expect.stringMatching(/"colour" is not a known option.*\n.*absent: no such file/),
  });
});

test.for(['ssh2', 'openssh'])("on %s, SetEnv's TERM is the terminal's type", async (transport) => {
  const { box } = await withHost({}, { options: ['SetEnv TERM=vt220', 'RequestTTY force'] });
  const [theirs, ours] = [
    await box.run('ssh', ['web', 'echo $TERM']),
    await box.sshdeck('exec', '--transport', transport, 'web', 'echo $TERM'),
  ];
  expect([theirs.stdout, ours.stdout]).toEqual(['vt220\r\n', 'vt220\r\n']);
});

test.for(['ssh2', 'openssh'])(
  'on %s, ForwardAgent with no agent gives the server no socket',
  async (transport) => {
    const { box } = await withHost({}, { options: ['ForwardAgent yes'] });
    const { stdout } = await box.sshdeck('exec', '--transport', transport, 'web', 'echo "[$SSH_AUTH_SOCK]"');
    expect(stdout).toBe('[]\n');
  },
);

test('ConnectTimeout ends a silent greeting, but not the wait for a one-time code', async () => {
  const { box } = await withHost(
    { oneTimeCodes: true, config: ['AuthenticationMethods publickey,keyboard-interactive'] },
    { options: ['ConnectTimeout 8'] },
  );
  const silent = poolFor(box, { options: ['ConnectTimeout 9'] }).hold({
    host: '127.0.0.1',
    port: await serve(box, () => {}),
  });
  // The code is given only once a longer timeout, which started later, has run out.
  const ask = () =>
    expect(silent.connection())
      .rejects.toThrow('no answer from an SSH server in 9 s')
      .then(() => CODES[0]);
  expect(
    (
      await poolFor(box, {}, { interactive: true, ask, tell() {} })
        .hold({ host: 'web' })
        .connection()
    ).isOpen,
  ).toBe(true);
});

test('ConnectionAttempts tries again, and a circle of jumps is named', async () => {
  const { box, sshd } = await withHost({}, { options: ['ConnectionAttempts 30'] });
  await sshd.stop();
  const running = box.launch(['exec', '-v', 'web', 'echo in']);
  await expect.poll(() => running.stderr).toContain('connecting to web');
  await sshd.start();
  expect((await running.ended).stdout).toBe('in\n');
  box.append('home/.ssh/config', `Host loop\n  ProxyJump loop\n  Port ${await freePort()}\n`);
  expect((await box.sshdeck('exec', 'loop', 'true')).stderr).toBe(
    'sshdeck: connect to loop: there are more than 16 jumps; ProxyJump may go in a circle\n',
  );
});

test('a password is reused after a cut, and a one-time code is not', async () => {
  const { box, relay } = await withRelayedHost({
    oneTimeCodes: true,
    config: ['AuthenticationMethods publickey,keyboard-interactive'],
  });
  box.tool('ssh-keygen', '-p', '-N', PASSWORD, '-f', box.path('home/.ssh/id_ed25519'));
  const prompter = scripted(PASSWORD, ...CODES);
  const link = poolFor(box, {}, prompter).hold({ host: 'web' });
  const first = await link.connection();
  relay.cut();
  await first.closed;
  await link.connection();
  expect(prompter.asked.map(({ prompt }) => prompt.match(/passphrase|One-time/)[0])).toEqual([
    'passphrase',
    'One-time',
    'One-time',
  ]);
});

test.each([['ed25519'], ['ecdsa'], ['rsa', '-b', '2048']])(
  'AddKeysToAgent hands the agent a working %s key',
  async (type, ...flags) => {
    const { box, sshd } = await withHost({}, { withKey: false, options: ['AddKeysToAgent 1h'] });
    sshd.authorize(box.key('mine', type, ...flags));
    await box.startAgent();
    expect((await box.sshdeck('exec', '-i', box.path('mine'), 'web', 'true')).status).toBe(0);
    expect((await box.run('ssh', ['web', 'true'])).status).toBe(0);
  },
);

test('an Ed25519 key in PKCS#8 form is read', () => {
  const { privateKey, publicKey } = generateKeyPairSync('ed25519');
  const text = privateKey.export({ type: 'pkcs8', format: 'pem', cipher: 'aes-256-cbc', passphrase: 'x' });
  expect(publicHalf(parsePrivateKey(text, 'x')).blob.subarray(-32).toString('base64url')).toBe(
    publicKey.export({ format: 'jwk' }).x,
  );
  expect(parsePrivateKey(text, 'wrong')).toBeUndefined();
});

test('on a terminal, a host key is confirmed and a password is not echoed', async () => {
  const { box } = await withHost(
    { config: ['PasswordAuthentication yes'] },
    { known: false, withKey: false },
  );
  const terminal = await new Terminal(box).sshdeck('exec', 'web', 'echo $((6 * 7))');
  await terminal.sees('Trust this key and connect? (yes/no/[fingerprint])');
  terminal.enter('yes');
  await terminal.sees("tester@127.0.0.1's password:");
  terminal.enter(PASSWORD);
  await terminal.sees('42\nstatus 0');
  expect(terminal.screen).not.toContain(PASSWORD);
});

test('a new key is made, listed, and installed once, with csh as the login shell', async () => {
  const { box } = await withHost({ shell: need('tcsh') });
  box.write('remote/.ssh/authorized_keys', '# no newline at the end');
  const path = box.path('home/.ssh/work');
  expect((await box.sshdeck('key', 'new', path, '--no-passphrase', '-C', "it's $(mine)")).status).toBe(0);
  expect(statSync(path).mode & 0o777).toBe(0o600);
  expect((await box.sshdeck('key', 'new', path, '--no-passphrase')).stderr).toContain('exists already');
  await box.startAgent(box.path('home/.ssh/id_ed25519'));
  expect(JSON.parse((await box.sshdeck('key', 'list', '--json')).stdout)).toMatchObject([
    { agent: true, file: box.path('home/.ssh/id_ed25519') },
    {
      agent: false,
      type: 'ED25519',
      comment: "it's $(mine)",
      fingerprint: box.tool('ssh-keygen', '-lf', path).split(' ')[1],
    },
  ]);
  expect((await box.sshdeck('key', 'copy', '-i', path, 'web')).stderr).toContain('was added to web');
  expect((await box.sshdeck('key', 'copy', '-i', `${path}.pub`, 'web')).stderr).toContain(
    'is already on web',
  );
  expect(box.read('remote/.ssh/authorized_keys')).toBe(`# no newline at the end\n${box.read(`${path}.pub`)}`);
  expect(
    (await box.run('ssh', ['-v', '-o', 'IdentitiesOnly=yes', '-i', path, 'web', 'true'])).stderr,
  ).toContain(`Server accepts key: ${path}`);
});

test('a key with a passphrase opens in ssh-keygen', () => {
  const box = sandbox();
  const { text, publicKey } = generateKey('ecdsa', '', PASSWORD);
  expect(box.tool('ssh-keygen', '-y', '-P', PASSWORD, '-f', box.write('key', text))).toContain(
    publicKey.blob.toString('base64'),
  );
});

test('whatever surrounds a known_hosts entry, that entry and no damaged copy of it is found', () => {
  const { publicKey } = generateKey();
  fc.assert(
    fc.property(fc.string({ unit: 'binary' }), fc.nat(60), fc.boolean(), (rubbish, cut, hashed) => {
      const line = knownHostsLine('[web]:2200', publicKey, hashed);
      const found = parseKnownKeys([rubbish, line.slice(0, -1 - cut), line].join('\n'), '[web]:2200', 'file');
      expect(found.map(({ key }) => key.blob)).toEqual([publicKey.blob]);
    }),
  );
});
