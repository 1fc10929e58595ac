# Filters a mailbox with rules and a naive Bayes classifier that learns as it goes, turns the good
# messages into HTML, and follows their threads. It uses no modules.

my @rules = (
    [SHOUTING  => 1.5, subject => qr/^[^a-z]{12,}$/],
    [REPLY     => -1,  subject => qr/^(?:re|fwd):/i],
    [MONEY     => 1.2, body    => qr/\$\d+(?:\.\d\d)?|\b\d{2,3}%/],
    [URGENT    => 1.0, body    => qr/\b(?:act now|click here|no risk|you have won)\b/i],
    [BANGS     => 0.8, body    => qr/!{2,}/],
    [TRACKER   => 1.4, body    => qr{https?://[\w.-]+/\S*\?\w+=\d+}],
    [QUOTES    => -1,  body    => qr/^(?:> ?)+\w/m],
    [STUTTER   => 0.2, body    => qr/\b(\w+)\s+\1\b/],
    [LONG_NAME => 0.3, from    => qr/^\w{14,}@/],
);
my %entities = ('<' => '&lt;', '>' => '&gt;', '&' => '&amp;', '"' => '&quot;');
my (%seen, %learnt, %hits, %verdicts, %root_of, %threads, %senders);
my ($html_bytes, $html_sum) = (0, 0);

sub parse {
    my ($head, $body) = split /\n\n/, shift, 2;
    my %message = (body => $body);
    $message{lc $1} = $2 while $head =~ /^([\w-]+):\s*(.*)$/mg;
    return \%message;
}

sub tokens {
    my ($message) = @_;
    my %tokens;
    for my $word (map { lc } "$message->{subject} $message->{body}" =~ /([A-Za-z]{3,})/g) {
        $word =~ s/(?<=...)(?:ing|ed|es|s)$//;
        $tokens{$word}++;
    }
    return sort keys %tokens;
}

# The log of the odds of spam, from the ten tokens that say the most.
sub log_odds {
    my @odds = map {
        log(($seen{spam}{$_} + 0.2) / ($learnt{spam} + 1))
            - log(($seen{ham}{$_} + 0.8) / ($learnt{ham} + 4))
    } @_;
    my $sum = 0;
    $sum += $_ for (sort { abs $b <=> abs $a or $a <=> $b } @odds)[0 .. 9];
    return $sum;
}

sub rule_score {
    my ($message) = @_;
    my $score = 0;
    for (@rules) {
        my ($name, $weight, $field, $pattern) = @$_;
        next unless $message->{$field} =~ $pattern;
        $hits{$name}++;
        $score += $weight;
    }
    return $score;
}

sub to_html {
    my ($message) = @_;
    my ($html, $depth) = ("<h1>\u$message->{subject}</h1>\n", 0);
    my @lines = (split(/\n/, $message->{body}), '');
    for my $line (@lines) {
        my $quotes = $line =~ s/^((?:> ?)+)// ? ($1 =~ tr/>//) : 0;
        $html .= $quotes > $depth ? '<blockquote>' x ($quotes - $depth)
                                  : '</blockquote>' x ($depth - $quotes);
        $depth = $quotes;
        $line =~ s/([<>&"])/$entities{$1}/g;
        $line =~ s{(https?://\S+)}{<a href="$1">$1</a>}g;
        $line =~ s/(.{1,60})(?:\s+|$)/$1\n/g;
        $html .= $line;
    }
    return $html;
}

sub archive {
    my ($message) = @_;
    my $id = $message->{'message-id'};
    my $root = $root_of{$id} = $root_of{$message->{'in-reply-to'}} // $id;
    push @{$threads{$root}}, $message->{from};
    $senders{$_}++ for "$message->{from} $message->{to}" =~ /([\w.]+@[\w.]+)/g;
    my $html = to_html($message);
    $html_bytes += length $html;
    $html_sum = ($html_sum * 31 + unpack '%32N*', $html) % 4294967291;
}

sub print_top {
    my ($title, $counts) = @_;
    my @keys = sort { $counts->{$b} <=> $counts->{$a} or $a cmp $b } keys %$counts;
    print "$title\n";
    printf "%8d %s\n", $counts->{$_}, $_ for splice @keys, 0, 12;
}

open my $mailbox, '<', $ARGV[0] or die "cannot read $ARGV[0]: $!\n";
local $/ = "\n\nFrom ";
while (my $text = <$mailbox>) {
    chomp $text;
    my $message = parse($text);
    my @tokens = tokens($message);
    my $verdict = rule_score($message) + log_odds(@tokens) / 10 > 2.5 ? 'spam' : 'ham';
    my $label = $message->{'x-label'};
    $verdicts{"$label taken for $verdict"}++;
    $learnt{$label}++;
    $seen{$label}{$_}++ for @tokens;
    archive($message) if $verdict eq 'ham';
}
print_top('Verdicts', \%verdicts);
print_top('Rules', \%hits);
print_top('Words in spam', $seen{spam});
print_top('Correspondents', \%senders);
print_top('Threads', {map { $_ => scalar @{$threads{$_}} } keys %threads});
print "$html_bytes bytes of HTML, with the checksum $html_sum\n";
