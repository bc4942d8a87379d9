// What users stored with a release must open in every later one. The samples are in test/fixtures.
import { createHash } from 'node:crypto';
import { cpSync, readFileSync, utimesSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { CapsuleIdentities } from '../../src/capsule/identities';
import { QueueFile } from '../../src/files/queue-file';
import { Journal } from '../../src/files/resume/journal';
import { loadPreferences } from '../../src/storage/preferences';
import { pathsFor } from '../../src/system/paths';
import { History } from '../../src/ui/history';
import { layoutFile } from '../../src/ui/layout-file';
import { MIB, noise, openDeck, sandbox, until, withHost } from '../support';

const sample = (name) => readFileSync(`test/fixtures/v1/${name}`, 'utf8');
const newer = (text) => text.replace(/(version(?: = |":))1/, '$12');
const fail = (error) => expect.unreachable(error.message);

function install(box) {
  const paths = pathsFor(box.env);
  for (const folder of ['config', 'data', 'state'])
    cpSync(`test/fixtures/v1/${folder}`, paths[folder], {
      recursive: true,
      filter: (path) => !path.endsWith('resume'),
    });
  box.tool('chmod', '-R', 'go=', paths.data);
  return paths;
}

/** The state that a killed `get -r web:site out` left. A record's name is a digest of what it is about. */
async function interruptedDownload(change = { record: String, journal: String }) {
  const { box, sshd } = await withHost();
  const content = noise(3 * MIB);
  for (const path of [box.write('remote/site/a.txt', 'first'), box.write('remote/site/big.bin', content)])
    utimesSync(path, 1_700_000_000, 1_700_000_000);
  // Other letters, to show that a finished file is not fetched again.
  utimesSync(box.write('home/out/a.txt', 'FIRST'), 1_700_000_000, 1_700_000_000);
  box.write('home/out/.big.bin.71722f56.sshdeck-part', content.subarray(0, 2 * MIB));
  const host = `tester@127.0.0.1:${sshd.port}`;
  const place = (about, extension, rewrite) => {
    const name = createHash('sha256').update(about.join('\0')).digest('hex').slice(0, 32);
    const text = sample(`state/resume/record.${extension}`)
      .replaceAll('ROOT', box.root)
      .replace('PORT', sshd.port);
    return box.write(`home/.local/state/sshdeck/resume/${name}.${extension}`, rewrite(text));
  };
  const record = place(
    [host, box.path('remote/site/big.bin'), 'local', box.path('home/out/big.bin')],
    'json',
    change.record,
  );
  const journal = place(
    [host, 'local', box.path('home/out'), box.path('remote/site')],
    'journal',
    change.journal,
  );
  return { box, content, record, journal, resume: () => box.sshdeck('get', '-r', 'web:site', 'out') };
}

describe('format 1', () => {
  test('a history with commands, and with the answers of a sync form', () => {
    const box = sandbox();
    const text = readFileSync('test/fixtures/third-release/history.json', 'utf8');
    box.write('state/history.json', text);
    expect({ version: 1, ...new History(box.path('state'), fail).lists }).toEqual(JSON.parse(text));
  });

  test('the journal of a move that has made a folder', () => {
    const journal = new Journal('test/fixtures/third-release/move.journal');
    expect(journal.paths('made').map(String)).toEqual(['ROOT/home/top']);
  });

  test('settings, history, the queue and capsule keys', () => {
    const paths = install(sandbox());
    expect(loadPreferences(paths)).toMatchObject({
      transport: 'ssh2',
      mouse: false,
      theme: { accent: 'green' },
      keys: { shell: { prefix: 'ctrl+b' } },
      hosts: { web: { tags: ['prod'], pinned: true } },
      bookmarks: { files: ['web:/var/www', '/srv'], capsules: ['example.org'] },
    });
    expect(new History(paths.state, fail).lists).toMatchObject({
      hosts: ['web'],
      typedHosts: ['me@example.org'],
      capsules: ['example.org'],
    });
    const bytes = (text) => Buffer.from(text, 'latin1');
    expect(new QueueFile(paths.state).adopt(fail)).toMatchObject([
      {
        from: { host: 'web' },
        spec: {
          sources: [bytes('/var/www/caf\xe9')],
          target: bytes('/srv'),
          placing: 'inside',
          recursive: true,
          clash: 'newer',
        },
      },
      {
        to: { host: 'example.org', user: 'me', port: 2222 },
        spec: {
          placing: 'as',
          preserve: true,
          verify: true,
          move: true,
          only: ['a.txt'],
          removeAfter: [{ path: bytes('/var/www/old'), kind: 'file' }],
        },
      },
    ]);
    expect(new CapsuleIdentities(paths).for('example.org').fingerprint).toBe(
      'SHA256:ldzYCMII0JxrjBc1J72/M/d5TNN8wcuz0a67QShC/+Q',
    );
  });

  test('the last layout', () => {
    const left = { destination: { host: 'web' }, folder: '/var/www/caf\xe9', id: '0123456789abcdef' };
    const right = { destination: { host: 'example.org', user: 'me', port: 2222 } };
    expect(layoutFile(install(sandbox()).state).read()).toMatchObject({
      tabs: [{ name: 'work', tree: { sideBySide: true, children: [{ leaf: left }, { leaf: right }] } }],
      sides: [{ folder: '/srv' }, { destination: { host: 'web' }, folder: '/var/www' }],
    });
  });

  test('tunnels of every mode', async () => {
    const box = sandbox();
    install(box);
    const tunnels = JSON.parse((await box.sshdeck('tunnel', 'list', '--json')).stdout);
    expect(tunnels.map(({ name, host, mode, local, remote }) => [name, host, mode, local, remote])).toEqual([
      ['db', 'web', 'local', 'localhost:15432', 'db.internal:5432'],
      ['hook', 'deploy@web:2222', 'remote', 'localhost:3000', 'localhost:9000'],
      ['proxy', 'web', 'socks', 'localhost:1080', null],
      ['back', 'web', 'socks-remote', null, 'localhost:1081'],
      ['game', 'web', 'udp', 'localhost:5353', 'localhost:53'],
      ['site', 'web', 'mount', box.path('home/site'), '/var/www'],
      ['office', 'web', 'subnet', null, null],
    ]);
  });

  test("the sharing server's host key", async () => {
    const box = sandbox();
    install(box);
    const server = box.launch([
      'serve',
      box.folder('share'),
      '--authorized-keys',
      `${box.key('key')}.pub`,
      '-p',
      '0',
    ]);
    await until(() => server.stderr.includes('The host key is'));
    expect(server.stderr).toContain('SHA256:6U7wBRcDTvwCj+Dfp313zR3d/y04yjRKAsFCMYKNwJ8');
  });

  test('an interrupted download goes on from its record and its journal', async () => {
    const { box, content, resume } = await interruptedDownload();
    expect(await resume()).toMatchObject({
      status: 0,
      stderr: expect.stringMatching(/resuming .*big.bin at 2/),
    });
    expect([box.list('home/out'), box.read('home/out/a.txt')]).toEqual([['a.txt', 'big.bin'], 'FIRST']);
    expect(readFileSync(box.path('home/out/big.bin')).equals(content)).toBe(true);
  });
});

test.for([
  ['theme = "red"', '"theme" must be a table'],
  ['hosts = 1', '"hosts" must be a table'],
  ['[hosts]\nweb = "x"', '"hosts.web" must be a table'],
  ['keys = []', '"keys" must be a table'],
  ['bookmarks = true', '"bookmarks" must be a table'],
])('config.toml with %j is refused, and the message names the setting', async ([text, message]) => {
  const box = sandbox();
  box.write('home/.config/sshdeck/config.toml', `${text}\n`);
  expect((await box.sshdeck('exec', 'web', 'true')).stderr).toContain(message);
});

describe('a file from a newer version is refused and left as it is', () => {
  const refusal = { status: 1, stderr: expect.stringContaining('it is from a newer sshdeck (format 2)') };

  test.for([
    ['tunnels.toml', ['tunnel', 'add', 'more', 'web', '-D', '1090']],
    ['config.toml', ['exec', 'web', 'true']],
  ])('%s', async ([name, command]) => {
    const box = sandbox();
    const path = box.write(`home/.config/sshdeck/${name}`, newer(sample(`config/${name}`)));
    expect((await box.sshdeck(...command)).stderr).toEqual(refusal.stderr);
    expect(box.read(path)).toBe(newer(sample(`config/${name}`)));
  });

  test.for(['record', 'journal'])('a resume %s', async (kind) => {
    const download = await interruptedDownload({ record: String, journal: String, [kind]: newer });
    const before = download.box.read(download[kind]);
    expect(await download.resume()).toMatchObject(refusal);
    expect(download.box.read(download[kind])).toBe(before);
  });

  test.for(['history.json', 'layout.json', 'queue/4194305.json'])(
    '%s, while the deck is used',
    async (name) => {
      const { box } = await withHost();
      const path = box.write(`home/.local/state/sshdeck/${name}`, newer(sample(`state/${name}`)));
      const deck = await openDeck(box, [], { columns: 200 });
      await deck.sees('from a newer sshdeck');
      deck.press('f');
      await deck.sees(box.remote);
      expect(box.read(path)).toBe(newer(sample(`state/${name}`)));
    },
  );
});
