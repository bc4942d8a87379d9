// sshdeck gets in wherever ssh does, and is refused wherever ssh is: each case runs both, on the same files.
import { chmodSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { findTool } from '../../scripts/system-tools.js';
import { CODES, PASSWORD, sandbox, startSshd } from '../support';

const KNOWN = 'home/.ssh/known_hosts';
const ID = 'home/.ssh/id_ed25519';

/** Answers each question with the next line, through SSH_ASKPASS, and notes what was asked. */
function answers(box, ...lines) {
  box.write('answers', lines.map((line) => `${line}\n`).join(''));
  const script = `#!/bin/sh\necho "$1" >>${box.path('asked')}\nhead -n 1 ${box.path('left')} | grep '' && sed -i 1d ${box.path('left')}\n`;
  Object.assign(box.env, { SSH_ASKPASS: box.write('askpass', script, 0o700), SSH_ASKPASS_REQUIRE: 'force' });
}

const host = async (box, server = {}, client = {}) => (await startSshd(box, server)).addHost('web', client);
const keyless = (box, server = {}, options = []) => host(box, server, { withKey: false, options });
const strangerKey = (box, type = 'ed25519') => box.key(`stranger-${type}`, type);

async function withKeyFile(box, type, ...flags) {
  (await keyless(box, {}, ['IdentityFile ~/key'])).authorize(box.key('home/key', type, ...flags));
}

async function certifiedUser(box, principal) {
  const authority = box.key('ca');
  await keyless(box, { config: [`TrustedUserCAKeys ${authority}.pub`] });
  box.tool('ssh-keygen', '-s', authority, '-I', 'id', '-n', principal, `${box.key(ID)}.pub`);
}

async function certifiedHost(box, principal) {
  const [authority, key] = [box.key('ca'), box.key('certified')];
  box.tool('ssh-keygen', '-s', authority, '-h', '-I', 'id', '-n', principal, `${key}.pub`);
  const sshd = await host(
    box,
    { config: [`HostKey ${key}`, `HostCertificate ${key}-cert.pub`], hostKeys: [] },
    { known: false, options: ['StrictHostKeyChecking yes'] },
  );
  box.write(KNOWN, `@cert-authority [127.0.0.1]:${sshd.port} ${box.read('ca.pub')}`);
}

async function twoJumps(box, lastJump = {}) {
  const first = (await startSshd(box)).addHost('first');
  const second = (await startSshd(box, lastJump)).addHost('second');
  await host(box, {}, { options: ['ProxyJump first,second'] });
  return { first, second };
}

const replaceKnownKey = (box, sshd, type) =>
  box.write(
    KNOWN,
    box.read(KNOWN).replace(sshd.knownHostsLine(), sshd.knownHostsLine(sshd.port, strangerKey(box, type))),
  );

/** What the case is, how it is set up, and what sshdeck must print on stderr (it runs with -v). */
const GETS_IN = [
  ['the default key', host, /cipher aes128-gcm/],
  [
    'a key in the agent only',
    async (box) => {
      (await keyless(box)).authorize(box.key('elsewhere'));
      await box.startAgent(box.path('elsewhere'));
    },
    /elsewhere \(agent\)/,
  ],
  [
    'RSA and ECDSA keys in the agent, both required',
    async (box) => {
      const sshd = await keyless(box, { config: ['AuthenticationMethods publickey,publickey'] });
      const keys = [box.key('r', 'rsa', '-b', '2048'), box.key('e', 'ecdsa', '-b', '521')];
      for (const key of keys) sshd.authorize(key);
      await box.startAgent(...keys);
    },
    /partly accepted/,
  ],
  [
    'a dead agent socket',
    async (box) => {
      await host(box);
      box.env.SSH_AUTH_SOCK = box.path('gone');
    },
  ],
  [
    'IdentityAgent',
    async (box) => {
      const socket = await box.startAgent(box.key('elsewhere'));
      box.env.SSH_AUTH_SOCK = '';
      (await keyless(box, {}, [`IdentityAgent ${socket}`])).authorize('elsewhere');
    },
  ],
  [
    'many agent keys, and IdentitiesOnly with a .pub',
    async (box) => {
      const keys = [1, 2, 3, 4].map((number) => box.key(`k${number}`));
      (
        await keyless(box, { config: ['MaxAuthTries 2'] }, [
          'IdentitiesOnly yes',
          `IdentityFile ${keys[3]}.pub`,
        ])
      ).authorize(keys[3]);
      await box.startAgent(...keys);
    },
    /^(?!.*offering k[123])/s,
  ],
  ['an RSA key in PEM form', (box) => withKeyFile(box, 'rsa', '-b', '2048', '-m', 'PEM')],
  [
    'an ECDSA key in PKCS#8 form with no .pub',
    async (box) => {
      await withKeyFile(box, 'ecdsa', '-m', 'PKCS8');
      rmSync(box.path('home/key.pub'));
    },
  ],
  ...[
    ['OpenSSH', 'RFC4716'],
    ['PEM', 'PEM'],
    ['PKCS#8', 'PKCS8'],
  ].map(([name, format]) => [
    `a passphrase, at the second try, on a key in ${name} form`,
    async (box) => {
      await withKeyFile(box, 'rsa', '-b', '2048', '-m', format, '-N', 'open sesame');
      answers(box, 'wrong', 'open sesame');
    },
  ]),
  [
    'a key encrypted with ChaCha20',
    async (box) => {
      await withKeyFile(box, 'ed25519', '-Z', 'chacha20-poly1305@openssh.com', '-N', 'open sesame');
      answers(box, 'open sesame');
    },
  ],
  [
    'a password, at the second try',
    async (box) => {
      await keyless(box, { config: ['PasswordAuthentication yes'] });
      answers(box, 'wrong', PASSWORD);
    },
    new RegExp(`^(?!.*${PASSWORD})`, 's'),
  ],
  [
    'an account that needs no password',
    (box) =>
      keyless(box, { password: '', config: ['PasswordAuthentication yes', 'PermitEmptyPasswords yes'] }),
  ],
  [
    'a key from the agent and then a one-time code',
    async (box) => {
      await host(box, {
        oneTimeCodes: true,
        config: ['AuthenticationMethods publickey,keyboard-interactive'],
      });
      await box.startAgent(box.path(ID));
      answers(box, CODES[0], CODES[1]);
    },
  ],
  [
    'a password and then a key',
    async (box) => {
      await host(box, { config: ['PasswordAuthentication yes', 'AuthenticationMethods password,publickey'] });
      answers(box, PASSWORD);
    },
  ],
  [
    'a banner with an escape in it',
    (box) => host(box, { config: [`Banner ${box.write('banner', 'Keep \x1b[31mout\n')}`] }),
    /Keep \\x1b\[31mout/,
  ],
  ['a user certificate', (box) => certifiedUser(box, 'tester'), /system's ssh: .*-cert.pub is a certificate/],
  [
    'a user certificate in the agent only',
    async (box) => {
      await certifiedUser(box, 'tester');
      await box.startAgent(box.path(ID));
      for (const ending of ['', '.pub', '-cert.pub']) rmSync(box.path(ID + ending));
    },
    /the agent holds a certificate/,
  ],
  ['a host certificate', (box) => certifiedHost(box, '127.0.0.1'), /trusts a certificate authority/],
  [
    'only post-quantum key exchange',
    (box) => host(box, { config: ['KexAlgorithms sntrup761x25519-sha512@openssh.com'] }),
    /no common key exchange.*kex: algorithm: sntrup/s,
  ],
  [
    'post-quantum, with a new host key and a password to ask about',
    async (box) => {
      await host(
        box,
        { config: ['KexAlgorithms sntrup761x25519-sha512@openssh.com', 'PasswordAuthentication yes'] },
        { known: false, withKey: false },
      );
      answers(box, 'yes', PASSWORD);
    },
  ],
  [
    'old algorithms turned on with + and ^',
    (box) =>
      host(
        box,
        {
          config: [
            'Ciphers aes128-cbc',
            'KexAlgorithms diffie-hellman-group14-sha1',
            'HostKeyAlgorithms ssh-rsa',
          ],
          hostKeys: ['rsa'],
        },
        {
          options: [
            'Ciphers +aes128-cbc',
            'KexAlgorithms ^diffie-hellman-group14-sha1',
            'HostKeyAlgorithms +ssh-rsa',
          ],
        },
      ),
    /key exchange diffie-hellman-group14-sha1, cipher aes128-cbc/,
  ],
  ['compression', (box) => host(box, {}, { options: ['Compression yes'] })],
  [
    'a bind address',
    (box) =>
      host(
        box,
        { config: ['AllowUsers tester@127.0.0.9'] },
        { options: ['BindAddress 127.0.0.9', 'AddressFamily inet'] },
      ),
  ],
  ['two jumps', twoJumps, /connecting to first.*host key/s],
  [
    'a jump host that needs OpenSSH',
    (box) => twoJumps(box, { config: ['KexAlgorithms sntrup761x25519-sha512@openssh.com'] }),
  ],
  [
    'a ProxyCommand that asks for a password',
    async (box) => {
      (await startSshd(box, { config: ['PasswordAuthentication yes'] })).addHost('gate', { withKey: false });
      await host(box, {}, { options: ['ProxyCommand ssh -W %h:%p gate'] });
      answers(box, PASSWORD);
    },
  ],
  [
    'a running ControlMaster, with no key left to log in with',
    async (box) => {
      await host(box, {}, { options: ['ControlPath ~/cm-%C'] });
      box.start('ssh', ['-MN', 'web']);
      await expect.poll(async () => (await box.run('ssh', ['-O', 'check', 'web'])).status).toBe(0);
      rmSync(box.path(ID));
    },
  ],
  [
    'hashed names among broken lines',
    async (box) => {
      const line = (await host(box)).knownHostsLine();
      box.tool('ssh-keygen', '-H');
      box.write(KNOWN, `rubbish\n${line.slice(0, 60)}\n|1|x|y ssh-rsa !!\n${box.read(KNOWN)}`);
    },
    /is known/,
  ],
  [
    "only one of the server's key types on record",
    async (box) => {
      const sshd = await host(box, { hostKeys: ['ed25519', 'ecdsa', 'rsa'] });
      box.write(KNOWN, sshd.knownHostsLine(sshd.port, sshd.hostKeys[2]));
    },
    /is known/,
  ],
  [
    'a pattern in known_hosts',
    async (box) =>
      box.write(KNOWN, (await host(box)).knownHostsLine().replace(/^\S+/, '!other,[127.0.0.?]:*')),
  ],
  [
    'a key on record without the port',
    async (box) => box.write(KNOWN, (await host(box)).knownHostsLine().replace(/^\S+/, '127.0.0.1')),
  ],
  [
    'HostKeyAlias, in a global file',
    async (box) => {
      const sshd = await host(
        box,
        {},
        { known: false, options: ['HostKeyAlias Shared', `GlobalKnownHostsFile ${box.path('global')}`] },
      );
      box.write('global', sshd.knownHostsLine().replace(/^\S+/, 'shared'));
    },
  ],
  [
    'no checking, and /dev/null for known hosts',
    (box) =>
      host(box, {}, { known: false, options: ['StrictHostKeyChecking no', 'UserKnownHostsFile /dev/null'] }),
  ],
  [
    'a changed key under StrictHostKeyChecking no',
    async (box) => replaceKnownKey(box, await host(box, {}, { options: ['StrictHostKeyChecking no'] })),
    /warning: web: the host key has changed/,
  ],
  [
    'KnownHostsCommand',
    async (box) =>
      box.write(
        'keys',
        (
          await host(box, {}, { known: false, options: [`KnownHostsCommand /bin/cat ${box.path('keys')}`] })
        ).knownHostsLine(),
      ),
  ],
  ['csh as the login shell', (box) => host(box, { shell: findTool('tcsh') })],
];

const IS_REFUSED = [
  [
    'a key that is not authorized',
    async (box) => {
      await keyless(box);
      box.key(ID);
    },
    /the login was refused for tester: tried key .*id_ed25519; the server accepts publickey/,
  ],
  [
    'a key that others can read',
    async (box) => {
      await host(box);
      chmodSync(box.path(ID), 0o644);
    },
    /can be read by others/,
  ],
  [
    'a config that others can write',
    async (box) => {
      await host(box);
      chmodSync(box.path('home/.ssh/config'), 0o666);
    },
    /others can change it/,
  ],
  [
    'three wrong passwords',
    async (box) => {
      await keyless(box, { config: ['PasswordAuthentication yes'] });
      answers(box, 'a', 'b', 'c', PASSWORD);
    },
    /tried password; the server accepts publickey, password/,
  ],
  ...['BatchMode yes', 'PasswordAuthentication no', 'PreferredAuthentications publickey'].map((option) => [
    `a password under ${option}`,
    async (box) => {
      await keyless(box, { config: ['PasswordAuthentication yes'] }, [option]);
      answers(box, PASSWORD);
    },
    /refused/,
  ]),
  ...['PubkeyAuthentication no', 'PubkeyAcceptedAlgorithms -ssh-ed25519'].map((option) => [
    `a key under ${option}`,
    (box) => host(box, {}, { options: [option] }),
    /refused/,
  ]),
  [
    'too many keys in the agent',
    async (box) => {
      await host(box, { config: ['MaxAuthTries 2'] });
      await box.startAgent(...[1, 2, 3].map((number) => box.key(`k${number}`)));
    },
    /IdentitiesOnly offers fewer keys/,
  ],
  ['a certificate for another user', (box) => certifiedUser(box, 'somebody'), /the login was refused/],
  ['a certificate for another host', (box) => certifiedHost(box, 'elsewhere'), /Certificate invalid/],
  [
    'a changed key',
    async (box) => replaceKnownKey(box, await host(box)),
    /has changed: the server offers ED25519 SHA256:\S+, but \S+known_hosts line 1 has ED25519 SHA256:/,
  ],
  [
    'a changed key of another type',
    async (box) =>
      replaceKnownKey(box, await host(box, {}, { options: ['StrictHostKeyChecking accept-new'] }), 'ecdsa'),
    /has changed/,
  ],
  [
    'a changed key on a post-quantum server',
    async (box) =>
      replaceKnownKey(box, await host(box, { config: ['KexAlgorithms sntrup761x25519-sha512@openssh.com'] })),
    /has changed: .*SHA256:.* line 1 has ED25519 SHA256:/,
  ],
  [
    'a changed key on a jump host',
    async (box) => replaceKnownKey(box, (await twoJumps(box)).second),
    /connect to web: jump through second: the host key has changed/,
  ],
  [
    'a password for a changed key under StrictHostKeyChecking no',
    async (box) => {
      replaceKnownKey(
        box,
        await keyless(box, { config: ['PasswordAuthentication yes'] }, ['StrictHostKeyChecking no']),
      );
      answers(box, PASSWORD);
    },
    /tried nothing/,
  ],
  [
    'a revoked key',
    async (box) => box.append(KNOWN, `@revoked ${(await host(box)).knownHostsLine().replace(/^\S+/, '*')}`),
    /is revoked in \S+ line 2/,
  ],
  [
    'a key in RevokedHostKeys',
    async (box) =>
      box.write(
        'revoked',
        box.read(
          `${(await host(box, {}, { options: [`RevokedHostKeys ${box.path('revoked')}`] })).hostKeys[0]}.pub`,
        ),
      ),
    /revoked/,
  ],
  [
    'a host key below RequiredRSASize',
    (box) => host(box, { hostKeys: ['rsa'] }, { options: ['RequiredRSASize 4096'] }),
    /shorter than 4096/,
  ],
  [
    'a new key with nobody to ask',
    (box) => host(box, {}, { known: false }),
    /is not known; connect once from a terminal/,
  ],
  [
    'a new key under StrictHostKeyChecking yes',
    async (box) => {
      await host(box, {}, { known: false, options: ['StrictHostKeyChecking yes'] });
      answers(box, 'yes');
    },
    /StrictHostKeyChecking is yes/,
  ],
  [
    'a new key that the user declines',
    async (box) => {
      await host(box, {}, { known: false });
      answers(box, 'no');
    },
    /was not accepted/,
  ],
  [
    'a misspelt trust option',
    (box) => host(box, {}, { options: ['StrictHostKeyCheckin yes'] }),
    /Bad configuration option/,
  ],
  [
    'a cipher that is off by default',
    (box) => host(box, { config: ['Ciphers aes128-cbc'] }),
    /no matching cipher/,
  ],
  [
    'a ProxyCommand that fails',
    (box) => host(box, {}, { options: ["ProxyCommand sh -c 'echo no route >&2'"] }),
    /ProxyCommand: no route/,
  ],
];

async function tryBoth(setUp) {
  const box = sandbox();
  await setUp(box);
  const known = box.exists(KNOWN) ? box.read(KNOWN) : '';
  const afresh = (run) => {
    box.write(KNOWN, known);
    box.write('left', box.exists('answers') ? box.read('answers') : '');
    return run();
  };
  const theirs = await afresh(() => box.run('ssh', ['web', 'echo in']));
  const ours = await afresh(() => box.sshdeck('exec', '-v', 'web', 'echo in'));
  return { theirs, ours };
}

test.each(GETS_IN)('both get in with %s', async (_, setUp, said = /./) => {
  const { theirs, ours } = await tryBoth(setUp);
  expect(theirs, theirs.stderr).toMatchObject({ status: 0, stdout: 'in\n' });
  expect(ours, ours.stderr).toMatchObject({ status: 0, stdout: 'in\n', stderr: expect.stringMatching(said) });
});

test.each(IS_REFUSED)('both are refused with %s', async (_, setUp, said) => {
  const { theirs, ours } = await tryBoth(setUp);
  expect(theirs, theirs.stderr).toMatchObject({ status: 255, stdout: '' });
  expect(ours, ours.stderr).toMatchObject({ status: 255, stdout: '' });
  expect(ours.stderr.match(/^sshdeck: connect to web: .*/m)?.[0]).toMatch(said);
});
