/**
 * The swap, lock and backup files that editors keep beside an open file. They contain its source code, which
 * a web server would serve as plain text. A watch adds these patterns after the user's own, so that a `+`
 * pattern overrides them.
 */
export const EDITOR_FILES = [
  // Never exclude a folder: Unity, for one, has folders such as `Samples~`.
  '+ */',
  // The backups of vim, emacs, nano, gedit, Kate and JetBrains.
  '*~',
  // vim's swap files, and nano's lock.
  '.*.sw[a-px]',
  '.sw[a-px]',
  // emacs's auto-save and lock.
  '#*#',
  '.#*',
  // What nano saves when it is killed.
  '*.save',
  '*.save.[0-9]*',
  '.*.kate-swp',
  '.*.kak.??????',
  '*___jb_???___',
  // The locks of LibreOffice and Microsoft Office.
  '.~lock.*#',
  '~$*',
  // GNOME's programs, such as gedit.
  '.goutputstream-*',
];
