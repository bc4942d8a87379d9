// How Windows' paths map onto the engine's one tree. It is all text, so it needs neither Windows nor Wine.
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import {
  isOnThisMachine,
  isWindowsName,
  nativePath,
  resolveTyped,
  treePath,
} from '../../src/system/local-paths';

vi.mock('../../src/system/platform', () => ({ isWindows: true, isMac: false, isLinux: false }));

const keyOf = (text) => Buffer.from(text).toString('latin1');
const anyName = fc.string({
  unit: fc.constantFrom(...'aB é日.:*\\/-1', 'con', 'NUL'),
  minLength: 1,
  maxLength: 5,
});
const goodName = anyName.filter((name) => isWindowsName(keyOf(name)));
const drive = fc.constantFrom('C:', 'Z:', '\\\\nas\\public');

test('a path on a drive or a share comes back from the tree as it was', () => {
  fc.assert(
    fc.property(drive, fc.array(goodName, { minLength: 1, maxLength: 4 }), (top, names) => {
      const native = [top, ...names].join('\\');
      expect(nativePath(treePath(native))).toBe(native);
      expect(treePath(treePath(native))).toEqual(treePath(native));
    }),
  );
});

test("a server's name is one name within the folder, or is refused", () => {
  fc.assert(
    fc.property(
      anyName.filter((name) => !name.includes('/') && !/^\.\.?$/.test(name)),
      (name) => {
        const convert = () => nativePath(Buffer.from(`/C:/work/${name}`));
        if (/[\\:*]|[. ]$/.test(name) || !isWindowsName(keyOf(name)))
          expect(convert).toThrow('does not allow');
        else expect(convert()).toBe(`C:\\work\\${name}`);
      },
    ),
  );
});

test.for([
  ['\\\\nas\\public\\work', '\\\\nas\\public\\work'],
  ['//nas/public/work', '\\\\nas\\public\\work'],
  ['\\\\?\\UNC\\nas\\public\\work', '\\\\nas\\public\\work'],
  ['\\work', '\\\\nas\\home\\work'],
  ['work\\src', '\\\\nas\\home\\me\\work\\src'],
  ['c:\\work', 'C:\\work'],
])('from a folder on a share, %s is %s', ([typed, native]) => {
  expect(nativePath(resolveTyped(Buffer.from(typed), treePath('\\\\nas\\home\\me')))).toBe(native);
});

test('a pasted path on a share is not looked at', () => {
  expect(['C:\\a', '\\\\nas\\public\\a', '//nas/public/a'].map(isOnThisMachine)).toEqual([
    true,
    false,
    false,
  ]);
});
