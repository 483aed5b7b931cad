Maximize
 value: 10 a + 9 b + 7 c
Subject To
 weight: 5 a + 4 b + 3 c <= 8
Binary
 a b c
End
