import { lstatSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { BLANK_HOST, HostEditor } from '../../src/ssh/config/edit';
import { beforeDefaults, placeNear } from '../../src/ssh/config/lines';
import { environmentFor } from '../../src/ssh/environment';
import { managedSections } from '../../src/storage/managed-sections';
import { sandbox } from '../support';

const CONFIG = 'home/.ssh/config';
const BEFORE = `# mine
Host web   # the shop
\thostname = old.example  # moved in May
\tPort 2200
\tForwardAgent yes

# databases
Host db replica
  User postgres

# defaults
Host *
  User me
`;

function edit(text, alias, change) {
  const box = sandbox();
  box.write(CONFIG, text);
  change(new HostEditor(environmentFor(box.env), alias), box);
  return readFileSync(box.path(CONFIG), 'latin1');
}

test('an edit through a symlink changes only the values, and keeps the link, the mode and a backup', () => {
  const box = sandbox();
  symlinkSync(box.write('dotfiles/ssh', BEFORE, 0o644), box.path(CONFIG));
  const editor = new HostEditor(environmentFor(box.env), 'web');
  editor.update({ ...editor.fields, HostName: 'new.example', Port: '', IdentityFile: '~/my key' });
  const after = BEFORE.replace('old.', 'new.')
    .replace('\tPort 2200\n', '')
    .replace('yes\n', 'yes\n\tIdentityFile "~/my key"\n');
  expect(box.read('dotfiles/ssh')).toBe(after);
  expect(lstatSync(box.path(CONFIG)).isSymbolicLink()).toBe(true);
  expect(statSync(box.path(CONFIG)).mode & 0o777).toBe(0o644);
  const backups = 'home/.local/state/sshdeck/backups';
  expect(box.read(`${backups}/${box.list(backups)[0]}`)).toBe(BEFORE);
});

test('a new host goes before the defaults, which would otherwise win', () => {
  const fields = { ...BLANK_HOST, alias: 'new', HostName: 'n.example', User: 'other', IdentityFile: '/a b' };
  const block = 'Host new\n  HostName n.example\n  User other\n  IdentityFile "/a b"\n';
  expect(edit(BEFORE, undefined, (editor) => editor.add(fields))).toBe(
    BEFORE.replace('# defaults', `${block}\n# defaults`),
  );
  expect(edit('', undefined, (editor) => editor.add(fields))).toBe(block);
});

test('line endings and bytes that are not UTF-8 stay as they were', () => {
  const text = Buffer.from('# caf\xe9\r\nHost web\r\n  Port 1', 'latin1');
  expect(edit(text, 'web', (editor) => editor.update({ ...editor.fields, User: 'me' }))).toBe(
    '# caf\xe9\r\nHost web\r\n  Port 1\r\n  User me\r\n',
  );
});

test('a duplicate has every setting of its original', () => {
  const after = edit(BEFORE, 'web', (editor) => editor.duplicate({ ...editor.fields, alias: 'web2' }));
  expect(after).toBe(
    BEFORE.replace(
      '# databases',
      `${BEFORE.match(/Host web.*yes\n\n/s)[0].replace('web', 'web2')}# databases`,
    ),
  );
});

test('deleting takes the block, or only the name where others share it', () => {
  expect(edit(BEFORE, 'web', (editor) => editor.remove())).toBe(BEFORE.replace(/Host web.*yes\n/s, ''));
  expect(edit(BEFORE, 'db', (editor) => editor.remove())).toBe(BEFORE.replace('db replica', 'replica'));
});

test('a host is edited in the included file that holds it', () => {
  const box = sandbox();
  box.write(CONFIG, 'Include work\n');
  box.write('home/.ssh/work', 'Host web\n  Port 1\n');
  const editor = new HostEditor(environmentFor(box.env), 'web');
  editor.update({ ...editor.fields, alias: 'shop' });
  expect([box.read(CONFIG), box.read('home/.ssh/work')]).toEqual(['Include work\n', 'Host shop\n  Port 1\n']);
});

test('what has changed in the file since the form was opened stays', () => {
  const meanwhile = `# later\n${BEFORE.replace('2200', '2300')}`;
  const after = edit(BEFORE, 'web', (editor, box) => {
    box.write(CONFIG, meanwhile);
    editor.update({ ...editor.fields, HostName: 'new.example' });
  });
  expect(after).toBe(meanwhile.replace('old.', 'new.'));
});

const NEW = { ...BLANK_HOST, alias: 'new', User: 'me' };
const NEW_BLOCK = 'Host new\n  User me\n';

describe.each([
  ['# Begin generated Teleport configuration', '# End generated Teleport configuration'],
  ['# ------------START-CODER-----------', '# ------------END-CODER------------'],
  ['# Google Compute Engine Section', '# End of Google Compute Engine Section'],
  ['# DevPod Start box', '# DevPod End box'],
  ['# >>> tool >>>', '# <<< tool <<<'],
  ['# Begin', '# End'],
])("another tool's section that begins with %s", (begin, end) => {
  const section = (lines) => `${begin}\n# It is made anew each time.\n${lines}\n${end}\n`;

  test('gets no new host', () => {
    const add = (text) => edit(text, undefined, (editor) => editor.add(NEW));
    const withDefaults = section('Host box\n  Port 1\nHost *.tool\n  Port 2');
    expect(add(withDefaults)).toBe(`${NEW_BLOCK}\n${withDefaults}`);
    const plain = section('Host box');
    expect(add(`${plain}Host *\n`)).toBe(`${plain}\n${NEW_BLOCK}\nHost *\n`);
    // Above this one, the new host would take its first line for its own.
    const withInclude = section('Include tool\nHost *.tool');
    expect(add(withInclude)).toBe(`${withInclude}\n${NEW_BLOCK}`);
  });

  test('is not edited, and a copy of its host goes outside', () => {
    const text = section('Host box\n  User me');
    const after = edit(text, 'box', (editor) => {
      expect(() => editor.update({ ...editor.fields, Port: '2' })).toThrow("another tool's section");
      expect(() => editor.remove()).toThrow("another tool's section");
      editor.duplicate({ ...editor.fields, alias: 'new' });
    });
    expect(after).toBe(`${NEW_BLOCK}\n${text}`);
  });
});

test('a file that says that it is generated is not edited', () => {
  const text = '# This file is generated. DO NOT EDIT.\nHost web\n';
  expect(edit(text, 'web', (editor) => expect(() => editor.remove()).toThrow('another tool writes it'))).toBe(
    text,
  );
});

test('any comments give sections that lie within the file, and a new host leaves each as it was', () => {
  const line = fc.constantFrom(
    '# begin a',
    '# end a',
    '# begin',
    '# end',
    '# a b',
    '# end of a b',
    'Host *',
    'Host x',
    'Port 1',
    '',
  );
  fc.assert(
    fc.property(fc.array(line), (texts) => {
      const lines = texts.map((text) => `${text}\n`);
      const at = placeNear(lines, beforeDefaults(lines));
      for (const { first, last } of managedSections(lines)) {
        expect(first < last && last < lines.length).toBe(true);
        expect(at <= first || at > last).toBe(true);
      }
      expect(texts.slice(at).find((text) => /^[HP]/.test(text))).not.toBe('Port 1');
    }),
  );
});

test('a line that comes first and wins is named, and ssh agrees', () => {
  const box = sandbox();
  box.write(CONFIG, 'Include company\n');
  box.write('home/.ssh/company', '# defaults\nHost *\n  User admin\n');
  const editor = new HostEditor(environmentFor(box.env));
  editor.add({ ...NEW, Port: '2' });
  expect(editor.findConflict('new')).toBe('its User loses to ~/.ssh/company line 3');
  expect(box.tool('ssh', '-G', 'new')).toMatch(/^user admin\n.*\nport 2$/m);
  editor.add({ ...BLANK_HOST, alias: 'other', Port: '2' });
  expect(editor.findConflict('other')).toBeUndefined();
});

const TWO_BLOCKS = 'Host web\n  HostName w\nHost web db\n  ProxyJump gate\n';

test.for([
  ['update', 'Host web\n  User bob\n', { alias: 'shop' }, 'it now goes to shop and not web'],
  ['update', TWO_BLOCKS, { alias: 'shop' }, 'it no longer gets the ProxyJump of ~/.ssh/config line 4'],
  ['duplicate', TWO_BLOCKS, { alias: 'shop' }, 'it no longer gets the ProxyJump of ~/.ssh/config line 4'],
  [
    'update',
    'Host web\n  HostName w\nHost db\n  ProxyJump web\n',
    { alias: 'shop' },
    'the ProxyJump of db still names web',
  ],
  [
    'update',
    'Host web\n  ProxyJump a\nHost *\n  ProxyJump b\n',
    { ProxyJump: '' },
    'its ProxyJump now comes from ~/.ssh/config line 3',
  ],
  ['update', 'Host web\n  ProxyJump a\n  ProxyJump b\n', { ProxyJump: '' }, 'it has a second ProxyJump line'],
  [
    'update',
    'Match exec true\n  User admin\nHost web\n',
    { User: 'bob' },
    'its User loses to ~/.ssh/config line 2 when that Match holds',
  ],
  ['update', 'Host web\n  HostName w\nHost *\n  ControlPath ~/%n\n', { alias: 'shop', Port: '2' }, undefined],
])('%s of %j with %j says: %s', ([how, text, change, conflict]) => {
  edit(text, 'web', (editor) => {
    const fields = { ...editor.fields, ...change };
    editor[how](fields);
    expect(editor.findConflict(fields.alias)).toBe(conflict);
  });
});

test('a delete says where the host is still named, and takes no Include with it', () => {
  edit(TWO_BLOCKS, 'web', (editor) => {
    editor.remove();
    expect(editor.findRemains()).toBe('~/.ssh/config line 1 still names it');
  });
  const text = 'Host web\n  HostName w\n\nInclude work\nServerAliveInterval 30\n';
  expect(edit(text, 'web', (editor) => expect(() => editor.remove()).toThrow('would go too'))).toBe(text);
});

test.each(['# Ansible managed\n', '\n# This file is generated. Do not edit.\n'])(
  'a file that starts with %j is left to its tool',
  (header) => {
    expect(() => edit(`${header}Host web\n`, undefined, (editor) => editor.add(NEW))).toThrow(
      'another tool writes it',
    );
  },
);

test.each([{ alias: 'db' }, { alias: 'a*' }, { Port: 'x' }, { User: 'a\nProxyCommand evil' }])(
  '%j is refused, and nothing is written',
  (change) => {
    expect(
      edit(BEFORE, 'web', (editor) => expect(() => editor.update({ ...editor.fields, ...change })).toThrow()),
    ).toBe(BEFORE);
  },
);

test('a line in Latin-1 stays as it is, and the lines in UTF-8 beside it read as they should', () => {
  const file = (key) => Buffer.from(`# caf\xe9\nHost web\n  IdentityFile ~/cl\xc3\xa9${key}\n`, 'latin1');
  const after = edit(file(''), 'web', (editor) => {
    expect(editor.fields.IdentityFile).toBe('~/clé');
    editor.update({ ...editor.fields, IdentityFile: '~/clé2' });
  });
  expect(after).toBe(file('2').toString('latin1'));
});
