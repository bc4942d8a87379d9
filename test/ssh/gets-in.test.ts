// sshdeck gets in wherever ssh does.
import { renameSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { answers, CODES, PASSWORD, startSshd } from '../support';
import { startAsyncSsh } from '../support/other-servers';
import { need } from '../support/tools';
import {
  certifiedHost,
  certifiedUser,
  FUTURE_KEY,
  GROUP_EXCHANGE,
  host,
  ID,
  KNOWN,
  keyless,
  replaceKnownKey,
  tryBoth,
  twoJumps,
  useCurrent,
  withKeyFile,
} from './beside-ssh';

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
      answers(box, ...CODES);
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
  ...['rsa-sha2-512', 'rsa-sha2-256'].flatMap((type) =>
    ['a file', 'the agent'].map((where) => [
      `an RSA key in ${where}, where ${type} is all that is taken`,
      async (box) => {
        const option = `PubkeyAcceptedAlgorithms ${type}`;
        const sshd = await keyless(box, { config: [option] }, type.endsWith('256') ? [option] : []);
        const key = box.key(where === 'a file' ? 'home/.ssh/id_rsa' : 'elsewhere', 'rsa', '-b', '2048');
        sshd.authorize(key);
        if (where === 'the agent') await box.startAgent(key);
      },
      new RegExp(`offering .* as ${type}`),
    ]),
  ),
  ...['256', '384', '521'].map((bits) => [
    `an ECDSA key of ${bits} bits`,
    (box) => withKeyFile(box, 'ecdsa', '-b', bits),
  ]),
  [
    'a certificate stored as KEY.pub',
    async (box) => {
      await certifiedUser(box, 'tester');
      renameSync(box.path(`${ID}-cert.pub`), box.path(`${ID}.pub`));
    },
    /id_ed25519 is a certificate/,
  ],
  [
    'an identity of a type that sshdeck does not know, beside one that works',
    async (box) => {
      await host(box);
      box.write('home/.ssh/id_mldsa44_ed25519.pub', `${FUTURE_KEY}\n`);
    },
    /system's ssh: .* is a key of type ssh-mldsa44-ed25519@openssh.com/,
  ],
  [
    'a server that offers ML-KEM',
    async (box) => {
      useCurrent(box);
      await host(box, { current: true });
    },
    /key exchange mlkem768x25519-sha256/,
  ],
  [
    'group exchange on 8,192 bits',
    (box) => startAsyncSsh(box, { options: ['Ciphers aes256-ctr', GROUP_EXCHANGE] }, ['--group-bits=8192']),
    /key exchange diffie-hellman-group-exchange-sha256/,
  ],
  [
    'a KexAlgorithms line that puts sntrup761 first',
    (box) => host(box, {}, { options: ['KexAlgorithms ^sntrup761x25519-sha512@openssh.com'] }),
    /using the system's ssh: KexAlgorithms puts sntrup761\S+ first/,
  ],
  ['a bind address that is a name', (box) => host(box, {}, { options: ['BindAddress localhost'] })],
  [
    'zeros in known_hosts',
    async (box) => {
      const line = (await host(box)).knownHostsLine().trim();
      box.write(KNOWN, `${'\0'.repeat(64)}\nother\0\0\n${line}\0\0\0\n`);
    },
    /is known/,
  ],
  [
    'tokens in ProxyJump',
    async (box) => {
      (await startSshd(box)).addHost('gate-web');
      await host(box, {}, { options: ['ProxyJump gate-%n'] });
    },
    /connecting to gate-web/,
  ],
  [
    'a login that asks nothing, and nobody to ask',
    (box) =>
      startAsyncSsh(box, { withKey: false }, [
        `--script=${box.write('script', '{"challenges":[["Pushed to your phone"]]}')}`,
      ]),
    /Pushed to your phone/,
  ],
  [
    'a second key, after the dialog for the passphrase of the first is closed',
    async (box) => {
      const sshd = await keyless(box, {}, ['IdentityFile ~/locked', 'IdentityFile ~/open']);
      for (const key of [box.key('home/locked', 'ed25519', '-N', 'secret'), box.key('home/open')])
        sshd.authorize(key);
      answers(box);
    },
  ],
  [
    'a key that the user does not want added to the agent',
    async (box) => {
      await host(box, {}, { options: ['AddKeysToAgent ask'] });
      await box.startAgent();
      answers(box);
    },
  ],
  ['csh as the login shell', (box) => host(box, { shell: need('tcsh') })],
];

test.each(GETS_IN)('both get in with %s', async (_, setUp, said = /./) => {
  const { theirs, ours } = await tryBoth(setUp);
  expect(theirs, theirs.stderr).toMatchObject({ status: 0, stdout: 'in\n' });
  expect(ours, ours.stderr).toMatchObject({ status: 0, stdout: 'in\n', stderr: expect.stringMatching(said) });
});
