/**
 * The swap, lock and backup files that editors keep beside an open file. They hold its source, which a web server would
 * hand out as plain text. A watch puts these patterns after the user's own, so that a `+` pattern overrules them.
 */
export const EDITOR_FILES = [
  // No folder is one of them, and Unity has folders such as `Samples~`.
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
