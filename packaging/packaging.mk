# Installing, the source archive, the Debian package, the static programs, and what is generated from
# the option registry. docs/running.md is the manual.

.PHONY: install uninstall dist deb release manual check-manual

# Recipes take the root from the environment, so that it may hold blanks and quotes.
install uninstall: export INSTALL_ROOT = $(DESTDIR)$(PREFIX)

SHIPPED_KINDS := md png svg c cc h s S cfg txt csv
DOCUMENTS := README.md LICENSE \
	$(foreach kind,$(SHIPPED_KINDS),$(wildcard docs/*.$(kind) examples/*.$(kind) examples/*/*.$(kind)))
COMPLETIONS := share/bash-completion/completions

# SOURCE:PLACE, and the same for links, whose source is what they point at.
INSTALLED_FILES := examples/roi.h:include/sim-sample/roi.h \
	packaging/sim-sample.1:share/man/man1/sim-sample.1 \
	packaging/completion.bash:$(COMPLETIONS)/sim-sample \
	$(foreach file,$(wildcard configs/*.cfg),$(file):share/sim-sample/$(file)) \
	$(foreach file,$(DOCUMENTS),$(file):share/doc/sim-sample/$(file))
INSTALLED_LINKS := $(foreach tool,$(TOOLS),sim-sample:bin/$(tool) \
	sim-sample.1:share/man/man1/$(tool).1 sim-sample:$(COMPLETIONS)/$(tool))
OWN_FOLDERS := include/sim-sample share/sim-sample share/doc/sim-sample

install: $(BUILD)/sim-sample
	@install -D -m 755 $< "$$INSTALL_ROOT/bin/sim-sample"
	@set -e; for pair in $(INSTALLED_FILES); do \
	    install -D -m 644 "$${pair%:*}" "$$INSTALL_ROOT/$${pair#*:}"; done
	@set -e; for pair in $(INSTALLED_LINKS); do \
	    ln -sfn "$${pair%:*}" "$$INSTALL_ROOT/$${pair#*:}"; done
	@echo "Installed sim-sample $(VERSION) under $$INSTALL_ROOT."

# What users have added stays, and so do the folders that other programs share.
uninstall: config.mk
	@set -e; for pair in :bin/sim-sample $(INSTALLED_FILES) $(INSTALLED_LINKS); do \
	    rm -f "$$INSTALL_ROOT/$${pair#*:}"; done
	@set -e; for folder in $(OWN_FOLDERS); do \
	    [ ! -d "$$INSTALL_ROOT/$$folder" ] || find "$$INSTALL_ROOT/$$folder" -type d -empty -delete; done
	@echo "Removed sim-sample from $$INSTALL_ROOT."

RELEASE := sim-sample-$(VERSION)

dist:
	@test -e .git || { echo 'make dist archives a commit, so it needs a git checkout.' >&2; exit 1; }
	@git diff --quiet HEAD || echo 'warning: changes that are not committed are left out' >&2
	@mkdir -p $(BUILD)
	git archive --prefix=$(RELEASE)/ -o $(BUILD)/$(RELEASE).tar.gz HEAD

# In a copy, as the package's build cleans and configures its tree. It gets none of our settings.
deb: dist
	rm -rf $(BUILD)/deb && mkdir $(BUILD)/deb
	tar -xf $(BUILD)/$(RELEASE).tar.gz -C $(BUILD)/deb
	cd $(BUILD)/deb/$(RELEASE) && env -u MAKEFLAGS -u MAKELEVEL -u BUILD dpkg-buildpackage --no-sign
	rm -rf $(BUILD)/deb/$(RELEASE)

# Likewise. The script says how to choose compilers and flags.
release: dist
	packaging/release.sh $(BUILD)/$(RELEASE).tar.gz $(BUILD)/release $(ARCHITECTURES)

# These are committed, so that a cross build installs them without running what it built. Each is
# written by hand around one generated part.
GENERATED := docs/options.md packaging/sim-sample.1 packaging/completion.bash
MANUAL_OBJECTS := $(patsubst %.c,$(BUILD)/%.o,$(wildcard packaging/*.c))

$(BUILD)/packaging/manual: $(MANUAL_OBJECTS) $(LIBRARY_OBJECTS)
	$(LINK) -o $@ $^ $(LIBS)

manual: $(BUILD)/packaging/manual
	@set -e; for file in $(GENERATED); do $< $$file >$<.new; cp $<.new $$file; done

check-manual: $(BUILD)/packaging/manual
	@for file in $(GENERATED); do $< $$file | diff -u $$file - || \
	    { echo "$$file is out of date; run make manual." >&2; exit 1; }; done

-include $(MANUAL_OBJECTS:.o=.d)
