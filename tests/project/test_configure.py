"""./configure, run in an empty folder, with stand-ins for the tools that would change the host."""
import os
import shutil
import subprocess

import pytest

from harness import ROOT, execute

# Refuses the headers for which a file named lacks-HEADER exists, as a compiler without them does.
COMPILER = """
for word; do
    case $word in *.c) source=$word ;; esac
done
for lack in lacks-*; do
    if grep -qF "<${lack#lacks-}>" "$source"; then exit 1; fi
done
"""
# Knows no package until it has been updated.
APT_GET = """
echo "$*" >>apt.log
case $* in
*update) : >updated ;;
*) [ -e updated ] && rm -f lacks-* ;;
esac
"""
BASICS = ("cat", "chmod", "cmp", "cp", "dirname", "echo", "env", "find", "grep", "head", "make",
          "mkdir", "mktemp", "mv", "realpath", "rm", "sed", "touch", "tr")


class Host:
    """A folder to configure, and a PATH with nothing but the basics and the stand-ins."""

    def __init__(self, folder):
        self.folder = folder
        self.bin = folder / "bin"
        self.bin.mkdir()
        self.config = folder / "config.mk"
        for name in BASICS:
            (self.bin / name).symlink_to(shutil.which(name))
        self.script("cc", COMPILER)
        self.script("id", "echo 0")

    def script(self, name, body):
        (self.bin / name).write_text(f"#!/bin/sh\n{body}\n")
        (self.bin / name).chmod(0o755)

    def provide_test_tools(self):
        for name in ("g++", "go", "csmith", "xz", "riscv64-linux-gnu-gcc",
                     "riscv64-linux-gnu-g++", "riscv64-linux-gnu-gfortran", "chromium",
                     "callgrind_annotate", "groff", "riscv64-unknown-elf-gcc", "strace",
                     "gdb-multiarch"):
            self.script(name, "")
        self.script("pytest-3", "echo --numprocesses")
        self.provide_new_oracles()

    def provide_new_oracles(self):
        self.script("qemu-riscv64", "echo rva23u64")
        self.script("riscv64-linux-gnu-as", "echo zcmop")

    def lack(self, header):
        (self.folder / f"lacks-{header}").touch()

    def configure(self, *words, **environment):
        return execute([ROOT / "configure", *words], cwd=self.folder, text=True,
                       env={"PATH": str(self.bin), "HOME": "/home/user"} | environment)

    def setting(self, name):
        """The value as make reads it."""
        makefile = f"include config.mk\n$(info $({name}))\nall:;@:\n"
        return subprocess.run([self.bin / "make", "-f", "-"], input=makefile, cwd=self.folder,
                              env={}, text=True, capture_output=True, check=True).stdout[:-1]

    def apt_calls(self):
        return [line.split() for line in (self.folder / "apt.log").read_text().splitlines()]

    def installed(self):
        calls = self.apt_calls() if (self.folder / "apt.log").exists() else []
        return {package for call in calls if "install" in call
                for package in call[call.index("--no-install-recommends") + 1:]}


@pytest.fixture
def host(tmp_path):
    return Host(tmp_path)


def test_this_machine_has_everything(host):
    done = host.configure(PATH=os.environ["PATH"])
    assert done.returncode == 0 and "package" not in done.stdout + done.stderr
    assert host.setting("JIT") == ("yes" if os.uname().machine == "x86_64" else "no")


def test_compiler_for_another_host_turns_the_translator_off(host):
    host.script("cc", f'case " $* " in *" -E "*) exec {shutil.which("riscv64-linux-gnu-gcc")} "$@";'
                " esac")
    assert host.configure().returncode == 0
    assert host.setting("JIT") == "no" and host.setting("HOST_CFLAGS") == "-fsigned-char"


@pytest.mark.parametrize("words, name, value", [
    ([], "PREFIX", "/usr/local"),
    ([], "JIT", "yes"),
    (["--disable-jit"], "JIT", "no"),
    (["--prefix=/opt/a b"], "PREFIX", "/opt/a b"),
    (["--prefix", "/opt/sim"], "PREFIX", "/opt/sim"),
    (["--prefix=~/sim"], "PREFIX", "/home/user/sim"),
    (["CC=cc -m64"], "CC", "cc -m64"),
    (["CPPFLAGS=-DA='#1'"], "CPPFLAGS", "-DA='#1'"),
    (["LDFLAGS=-Wl,-rpath,'$ORIGIN'"], "LDFLAGS", "-Wl,-rpath,'$ORIGIN'"),
])
def test_settings_reach_make(host, words, name, value):
    assert host.configure(*words).returncode == 0
    assert host.setting(name) == value


def test_command_line_overrides_environment(host):
    host.configure("CFLAGS=-O3", CFLAGS="-O1", LDFLAGS="-s")
    assert (host.setting("CFLAGS"), host.setting("LDFLAGS")) == ("-O3", "-s")


def test_config_is_rewritten_only_when_it_changes(host):
    host.configure()
    os.utime(host.config, (0, 0))
    host.configure()
    assert host.config.stat().st_mtime == 0
    host.configure("--disable-jit")
    assert host.config.stat().st_mtime > 0


@pytest.mark.parametrize("word, status, text", [
    ("--help", 0, "--install-deps"),
    ("--enable-magic", 1, "fatal: unknown option '--enable-magic'"),
    ("--prefix", 1, "fatal: --prefix needs a folder"),
    ("CC=absent-cc", 1, "'absent-cc' (package gcc)"),
    ("--install-deps", 1, "fatal: --install-deps is for Debian and Ubuntu"),
])
def test_help_and_mistakes_write_nothing(host, word, status, text):
    done = host.configure(word)
    assert done.returncode == status and text in done.stdout + done.stderr
    assert not host.config.exists()


def test_bad_flags_are_not_blamed_on_libraries(host):
    done = host.configure("CFLAGS=--no-such-flag", PATH=os.environ["PATH"])
    assert done.returncode == 1 and "--no-such-flag" in done.stderr and "zlib" not in done.stderr


def test_missing_libraries_are_named_with_their_packages(host):
    host.lack("jansson.h")
    host.lack("zlib.h")
    done = host.configure()
    assert done.returncode == 1 and not host.config.exists()
    assert "Jansson (package libjansson-dev)" in done.stderr and "zlib1g-dev" in done.stderr
    assert "libelf-dev" not in done.stderr


def test_missing_test_tools_do_not_stop_the_build(host):
    host.lack("cmocka.h")
    done = host.configure()
    assert done.returncode == 0 and host.config.exists()
    assert "libcmocka-dev" in done.stdout and "qemu-user" in done.stdout


def test_install_takes_only_what_is_missing_and_updates_when_it_must(host):
    host.provide_test_tools()
    host.script("apt-get", APT_GET)
    assert host.configure("--install-deps").returncode == 0
    assert not (host.folder / "apt.log").exists()

    host.lack("jansson.h")
    assert host.configure("--install-deps").returncode == 0
    first, update, second = host.apt_calls()
    assert update[-1] == "update" and first == second
    assert second[-2:] == ["--no-install-recommends", "libjansson-dev"]

    host.lack("mpfr.h")
    assert host.configure("--only-test-deps").returncode == 0
    assert [call[-1] for call in host.apt_calls()[3:]] == ["libmpfr-dev"]


MMDEBSTRAP = """
echo "$*" >>mmdebstrap.log
while [ "$1" != trixie ]; do shift; done
mkdir -p "$2/usr/bin"
cp bin/id "$2/usr/bin/qemu-riscv64"
"""


def test_a_host_with_an_old_qemu_gets_a_newer_one_once_from_its_own_mirror(host):
    host.provide_test_tools()
    host.script("qemu-riscv64", "echo rv64")
    host.script("apt-get", "echo file:/srv/mirror")
    host.script("apt-config", "")
    host.script("dpkg", "echo amd64")
    host.script("mmdebstrap", MMDEBSTRAP)
    (host.folder / "keys").touch()
    for _ in range(2):
        done = host.configure("--only-test-deps", HOME=str(host.folder),
                              DEBIAN_KEYRING=str(host.folder / "keys"))
        assert done.returncode == 0, done.stderr
    [call] = (host.folder / "mmdebstrap.log").read_text().splitlines()
    assert call.endswith(" file:/srv/mirror") and "--variant=extract" in call
    assert (host.folder / ".cache/sim-sample/debian-13/usr/bin/qemu-riscv64").exists()


def test_the_first_install_leaves_out_what_only_the_tests_need(host):
    host.script("apt-get", APT_GET)
    host.lack("jansson.h")
    host.lack("cmocka.h")
    done = host.configure("--install-deps")
    assert done.returncode == 0 and "make test will install" in done.stdout
    assert host.installed() == {"libjansson-dev", "gcc-riscv64-linux-gnu"}


@pytest.mark.parametrize("configured, words, installs", [
    (["--install-deps"], ["test"], True),
    (["--install-deps"], ["bench"], True),
    (["--install-deps"], ["demo"], False),
    (["--install-deps"], ["-n", "test"], False),
    ([], ["test"], False),
])
def test_make_installs_the_rest_only_if_configure_was_told_to(host, configured, words, installs):
    host.script("apt-get", APT_GET)
    host.provide_new_oracles()
    (host.folder / "configure").symlink_to(ROOT / "configure")
    (host.folder / "tests").symlink_to(ROOT / "tests")
    (host.folder / "Makefile").write_text(
        f"include config.mk {ROOT}/packaging/dependencies.mk\ntest bench demo:;@echo made\n")
    assert host.configure(*configured).returncode == 0
    before = host.config.read_text()
    done = execute([host.bin / "make", *words], cwd=host.folder, text=True,
                   env={"PATH": str(host.bin)})
    assert done.returncode == 0 and done.stdout.endswith("made\n") and done.stderr == ""
    assert ({"chromium", "golang-go"} <= host.installed()) == installs
    assert host.config.read_text() == before


def test_install_without_root_needs_sudo(host):
    host.script("id", "echo 1000")
    host.script("apt-get", APT_GET)
    done = host.configure("--install-deps")
    assert done.returncode == 1 and "needs root or sudo" in done.stderr

    host.script("sudo", ': >used-sudo; exec "$@"')
    assert host.configure("--install-deps").returncode == 0
    assert (host.folder / "used-sudo").exists()


def test_failed_install_is_fatal(host):
    host.script("apt-get", "exit 100")
    done = host.configure("--install-deps")
    assert done.returncode == 1 and "fatal: apt-get could not install" in done.stderr


def test_a_static_build_names_the_further_libraries_that_it_lacks(host):
    host.script("cc", 'case " $* " in *" -lsupc++ "* | *" -llzma "*) exit 1 ;; esac')
    assert host.configure().returncode == 0 and host.setting("STATIC_LIBS") == ""
    done = host.configure("--static")
    assert done.returncode == 1 and "libbz2-dev" not in done.stderr
    assert "(package g++)" in done.stderr and "(package liblzma-dev)" in done.stderr
