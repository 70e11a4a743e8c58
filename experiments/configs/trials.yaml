# The trials that each claim needs, as `python -m experiments --pilot` writes them.
PF is fastest at 20 dB | SVM, against RS | printed: 7
PF is fastest at 20 dB | SVM, against RS | fixed: 11
PF is fastest at 20 dB | SVM, against RS | search: 9
PF is fastest at 20 dB | SVM, against RS | fedavg: 57
PF is fastest at 20 dB | CNN accuracy, against RS | fedavg: 84
PF is fastest at 20 dB | SVM, against RR | printed: 6
PF is fastest at 20 dB | SVM, against RR | fixed: 10
PF is fastest at 20 dB | SVM, against RR | search: 9
PF is fastest at 20 dB | SVM, against RR | fedavg: 97
PF is fastest at 20 dB | CNN accuracy, against RR | fedavg: 17
RR is fastest at −25 dB | SVM, against RS | printed: 3
RR is fastest at −25 dB | SVM, against RS | fixed: 23
RR is fastest at −25 dB | SVM, against RS | search: 191
RR is fastest at −25 dB | SVM, against RS | fedavg: 90
RR is fastest at −25 dB | SVM at N = 10, against RS | printed: 3
RR is fastest at −25 dB | SVM at N = 10, against RS | fixed: 8
RR is fastest at −25 dB | SVM at N = 10, against RS | search: 84
RR is fastest at −25 dB | CNN accuracy, against RS | fedavg: 5
RR is fastest at −25 dB | SVM, against PF | printed: 3
RR is fastest at −25 dB | SVM, against PF | fixed: 14
RR is fastest at −25 dB | SVM, against PF | search: 401
RR is fastest at −25 dB | SVM, against PF | fedavg: 35
RR is fastest at −25 dB | SVM at N = 10, against PF | printed: 3
RR is fastest at −25 dB | SVM at N = 10, against PF | fixed: 6
RR is fastest at −25 dB | SVM at N = 10, against PF | search: 24
RR is fastest at −25 dB | CNN accuracy, against PF | fedavg: 20
At 20 dB the SVM is steady after | 60 rounds of PF | printed: 566
At 20 dB the SVM is steady after | 60 rounds of PF | fixed: 363
At 20 dB the SVM is steady after | 60 rounds of PF | search: 418
At 20 dB the SVM is steady after | 60 rounds of PF | fedavg: 22
At 20 dB the SVM is steady after | 100 rounds of RR | printed: 244
At 20 dB the SVM is steady after | 100 rounds of RR | fixed: 177
At 20 dB the SVM is steady after | 100 rounds of RR | search: 155
At 20 dB the SVM is steady after | 100 rounds of RR | fedavg: 35
At 20 dB the CNN ends at | 0.94 with PF | fedavg: 16
At 20 dB the CNN ends at | 0.5 with RR | fedavg: 3
Algorithm 2 beats Algorithm 1 | P − P* | printed: 3
Algorithm 2 beats Algorithm 1 | Accuracy | printed: 6
Algorithm 2 beats Algorithm 1 | P − P* | fixed: 7
Algorithm 2 beats Algorithm 1 | Accuracy | fixed: 4
Algorithm 2 beats Algorithm 1 | P − P* | search: 6
Algorithm 2 beats Algorithm 1 | Accuracy | search: 6
No scheduling wins at −25 dB | Against RR | printed: 3
One-shot is slower than RS | At 0 dB | printed: 3
One-shot is slower than RS | At 20 dB | printed: 18
Multi-round is slower than RS | At 0 dB | printed: 4
Multi-round is slower than RS | At 20 dB | printed: 6
No scheduling wins at −25 dB | Against RR | fixed: 26
One-shot is slower than RS | At 0 dB | fixed: 9
One-shot is slower than RS | At 20 dB | fixed: 17
Multi-round is slower than RS | At 0 dB | fixed: 4
Multi-round is slower than RS | At 20 dB | fixed: 8
No scheduling wins at −25 dB | Against RR | search: 66
One-shot is slower than RS | At 0 dB | search: 7
One-shot is slower than RS | At 20 dB | search: 18
Multi-round is slower than RS | At 0 dB | search: 11
Multi-round is slower than RS | At 20 dB | search: 16
Compression speeds up learning at 10 dB | 4 bits | printed: 4
Compression speeds up learning at 10 dB | Top 10% | printed: 4
Compression speeds up learning at 10 dB | 4 bits | fixed: 4
Compression speeds up learning at 10 dB | Top 10% | fixed: 4
Rounds grow linearly with K | Exponent | fixed: 6
Rounds grow linearly with K | Exponent | search: 4
The best N is neither 1 nor K | RS, 5 against 1 | printed: 3
The best N is neither 1 nor K | RS, 5 against 1 | fixed: 32
The best N is neither 1 nor K | RS, 5 against 1 | search: 17
The best N is neither 1 nor K | RS, 5 against 100 | printed: 48
The best N is neither 1 nor K | RS, 5 against 100 | fixed: 3
The best N is neither 1 nor K | RS, 5 against 100 | search: 5
The N that its formulas advise beats N = 1 | RS, 25 against 1 | printed: 3
The N that its formulas advise beats N = 1 | RS, 25 against 1 | fixed: 12
The N that its formulas advise beats N = 1 | RS, 25 against 1 | search: 93
The best N is neither 1 nor K | RR, 5 against 1 | printed: 3
The best N is neither 1 nor K | RR, 5 against 1 | fixed: 71
The best N is neither 1 nor K | RR, 5 against 1 | search: 29
The best N is neither 1 nor K | RR, 5 against 100 | printed: 47
The best N is neither 1 nor K | RR, 5 against 100 | fixed: 3
The best N is neither 1 nor K | RR, 5 against 100 | search: 4
The N that its formulas advise beats N = 1 | RR, 19 against 1 | printed: 3
The N that its formulas advise beats N = 1 | RR, 19 against 1 | fixed: 45
The N that its formulas advise beats N = 1 | RR, 19 against 1 | search: 273
The best N is neither 1 nor K | PF, 5 against 1 | printed: 3
The best N is neither 1 nor K | PF, 5 against 1 | fixed: 6
The best N is neither 1 nor K | PF, 5 against 1 | search: 5
The best N is neither 1 nor K | PF, 5 against 100 | printed: 37
The best N is neither 1 nor K | PF, 5 against 100 | fixed: 3
The best N is neither 1 nor K | PF, 5 against 100 | search: 3
The N that its formulas advise beats N = 1 | PF, 30 against 1 | printed: 3
The N that its formulas advise beats N = 1 | PF, 30 against 1 | fixed: 10
The N that its formulas advise beats N = 1 | PF, 30 against 1 | search: 39
